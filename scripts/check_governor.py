"""Compare the swing equation and governor with GENCLS and IEEEG1 in ANDES.

Usage, in a scratch environment:  pip install . andes && python scripts/check_governor.py

One machine feeds a constant-power load over a lossless line, and the load steps. The cases reach
the valve's rate limits and both of its stops. Exits with 1 if the two differ by more than 5 mHz.
"""

import sys

import andes
import numpy as np

from peerwatt.studies.frequency.study import simulate_frequency

RATING_MW, INERTIA_SECONDS, NOMINAL_HZ = 100.0, 4.0, 60.0
STEP_AT_SECONDS, SECONDS = 1.0, 41.0
TOLERANCE_HZ = 0.005

# The load and its step, per unit.
CASES = {
    "small step, no limit": (0.53, -0.02),
    "Puerto Carreño, 1.0 MW lost": (2.91176 / 5.5, -1.0 / 5.5),
    "Puerto Carreño, 1.3 MW lost": (2.91176 / 5.5, -1.3 / 5.5),
    "load rises, valve fully open": (0.75, 0.15),
}


def with_andes(load: float, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Times, deviation in Hz, turbine power and valve position."""
    system = andes.System(default_config=True, no_output=True)
    for bus in (1, 2):
        system.add("Bus", idx=bus, Vn=110)
    system.add("Line", bus1=1, bus2=2, r=0, x=0.01)
    system.add("Slack", idx="source", bus=1, Sn=RATING_MW, v0=1, a0=0)
    system.add("PQ", idx="load", bus=2, p0=load, q0=0)
    machine = {"Sn": RATING_MW, "fn": NOMINAL_HZ, "M": 2 * INERTIA_SECONDS, "D": 0, "xd1": 0.05}
    system.add("GENCLS", idx="machine", bus=1, gen="source", ra=0, **machine)
    governor = {"K": 25, "T1": 0.2, "T2": 0.15, "T3": 0.1, "UO": 0.3, "UC": -0.3}
    turbine = {"T4": 0.1, "T5": 7, "T6": 5, "T7": 5, "K1": 0.3, "K3": 0.25, "K5": 0.3, "K7": 0.15}
    system.add("IEEEG1", syn="machine", PMIN=0, PMAX=1, **governor, **turbine)
    system.add(
        "Alter", t=STEP_AT_SECONDS, model="PQ", dev="load", src="Ppf", method="+", amount=step
    )
    loads = system.PQ.config
    loads.p2p, loads.p2i, loads.p2z = 1, 0, 0
    system.setup()
    system.PFlow.config.tol = 1e-12
    config = system.TDS.config
    config.tf, config.tstep, config.tol, config.no_tqdm = SECONDS, 0.01, 1e-8, 1
    if not (system.PFlow.run() and system.TDS.run()):
        sys.exit("ANDES did not finish")
    series = system.dae.ts
    return (
        series.t,
        (series.x[:, system.GENCLS.omega.a[0]] - 1) * NOMINAL_HZ,
        series.y[:, system.IEEEG1.pout.a[0]],
        series.x[:, system.IEEEG1.IAW_y.a[0]],
    )


def with_peerwatt(load: float, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    dynamics = {"inertia_seconds": INERTIA_SECONDS, "gain": 25}
    agents = [
        {"id": "G", "kind": "generator", "p_max": RATING_MW, "cost_a": 0.1, "dynamics": dynamics},
        {"id": "L", "kind": "load", "demand": load * RATING_MW},
    ]
    event = {"kind": "load-step", "agent": "L", "power": step * RATING_MW}
    response = simulate_frequency(
        {"agents": agents},
        events=[event | {"at_seconds": STEP_AT_SECONDS}],
        control="none",
        seconds=SECONDS,
    ).controls["none"]
    return response.seconds, response.deviation_hz, response.powers["G"] / RATING_MW


def main() -> None:
    andes.config_logger(stream_level=40, file=False)
    print(f"ANDES {andes.__version__}")
    worst_hz = 0.0
    for name, (load, step) in CASES.items():
        times, their_hz, their_power, valve = with_andes(load, step)
        seconds, hertz, power = with_peerwatt(load, step)
        gap_hz = np.abs(hertz - np.interp(seconds, times, their_hz)).max()
        gap_power = np.abs(power - np.interp(seconds, times, their_power)).max()
        rate = np.gradient(np.interp(seconds, times, valve), seconds)
        worst_hz = max(worst_hz, gap_hz)
        print(
            f"{name}: peak {np.abs(hertz).max():.4f} Hz, ANDES {np.abs(their_hz).max():.4f} Hz; "
            f"largest difference {gap_hz * 1000:.3f} mHz and {gap_power:.1e} pu; valve "
            f"{valve.min():.2f} to {valve.max():.2f}, at {rate.min():.2f} to {rate.max():.2f} pu/s"
        )
    sys.exit(int(worst_hz > TOLERANCE_HZ))


if __name__ == "__main__":
    main()
