from peerwatt.files.tomlfile import locate, read_toml
from peerwatt.studies.frequency.study import simulate_frequency

# A turbine with no reheater settles in seconds, which keeps the runs short.
QUICK = {"t5": 0, "t6": 0, "t7": 0, "open_rate": 5, "close_rate": 5}


def step(agent, power, at=0):
    return {"kind": "load-step", "agent": agent, "power": power, "at_seconds": at}


def trip(agent, at=0):
    return {"kind": "trip", "agent": agent, "at_seconds": at}


def puerto_carreno():
    return read_toml(locate("puerto-carreno"))


def generator(name, p_max, inertia, gain, **dynamics):
    dynamics = {"inertia_seconds": inertia, "gain": gain, **QUICK, **dynamics}
    return {"id": name, "kind": "generator", "p_max": p_max, "cost_a": 0.01, "dynamics": dynamics}


def island(*others, **frequency):
    """50 Hz. Alone, each machine gives 20 kW; their governors give 40 and 30 kW for each Hz."""
    agents = [generator("A", 100, 5, 20), generator("B", 60, 3, 25)]
    agents += [{"id": "L", "kind": "load", "demand": 40}, *others]
    return {"power_unit": "kW", "frequency": {"nominal_hz": 50, **frequency}, "agents": agents}


def respond(scenario, *events, control="none", seconds=30, **options):
    result = simulate_frequency(
        scenario, events=events, control=control, seconds=seconds, **options
    )
    return result.controls[control]
