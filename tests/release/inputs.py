"""Small inputs, and the commands that both versions run on them."""

from datetime import datetime, timedelta

import tomli_w

# G's marginal cost is 0.1 + 0.1·p, so it serves the 3 kW at 0.4.
TRIO = {
    "name": "trio",
    "power_unit": "kW",
    "telemetry": True,
    "agents": [
        {"id": "G", "kind": "generator", "p_max": 10, "cost_a": 0.1, "cost_b": 0.1},
        {"id": "L", "kind": "load", "demand": 2.0},
        {"id": "M", "kind": "load", "demand": 1.0},
    ],
}
STREET = {
    "name": "street",
    "day": "2024-03-01",
    "buy_price": 0.3,
    "sell_price": 0.05,
    "homes": [
        {
            "id": "H1",
            "load": {"daily_kw": [0.5]},
            "pv": {"daily_kw": [0.0, 3.0, 3.0, 0.0]},
            "battery": {"capacity_kwh": 5.0, "power_kw": 2.0},
        },
        {"id": "H2", "load": {"daily_kw": [1.0]}},
    ],
}
HYBRID = {
    "name": "hybrid",
    "day": "2024-03-01",
    "communities": [{"id": "street", "scenario": "street.toml"}],
    "agents": [{"id": "G", "kind": "generator", "p_max": 6, "cost_a": 0.01, "cost_b": 0.11}],
}
UNITS = """OMIE - Mercado de electricidad;;;;;;
Fecha Emisión :05/03/2026 - 14:47;;;;;;LISTADO DE UNIDADES OFERTANTES VIGENTES
;;;;;;
CODIGO;DESCRIPCIÓN;AGENTE PROPIETARIO;PORCENTAJE PROPIEDAD;TIPO UNIDAD;ZONA/FRONTERA;TECNOLOGÍA
NUC;CENTRAL;DUEÑO A;100;GENERACION;ZONA ESPAÑOLA;Nuclear
GAS;CICLO;DUEÑO B;100;GENERACION;ZONA ESPAÑOLA;Ciclo Combinado
TOWN;VENDEDORA;DUEÑO C;100;COMERCIALIZADOR;ZONA ESPAÑOLA;Comercializador
"""


def omie_curves():
    """Gas sets the price of hour h at 40 + h."""
    lines = [
        "OMIE - Mercado de electricidad;Fecha Emisión :04/03/2024 - 13:31;;05/03/2024;"
        "Mercado diario;;;;",
        "",
        "Hora;Fecha;Pais;Unidad;Tipo Oferta;Energía Compra/Venta;Precio Compra/Venta;"
        "Ofertada (O)/Casada (C);",
    ]
    for hour in range(1, 25):
        for state, gas in (("O", 900), ("C", 200)):
            bids = ("NUC", "V", 600, 0), ("GAS", "V", gas, 40 + hour), ("TOWN", "C", 800, 180)
            for unit, side, power, price in bids:
                lines.append(f"{hour};05/03/2024;MI;{unit};{side};{power},0;{price},00;{state};")
    return "\r\n".join([*lines, ";" * 8, ""])


def load_curve():
    """Two weeks over a month's end, with a peak above the contract and a day missing."""
    lines = ["time,import_kwh,reactive_kvarh"]
    for quarter in range(14 * 96):
        moment = datetime(2025, 1, 27) + timedelta(minutes=15 * quarter)
        if moment.day != 2:
            lines.append(f"{moment.isoformat()}+01:00,{100 if quarter == 136 else 20},10")
    return "\n".join(lines)


def write_inputs(folder):
    for name, document in {"trio": TRIO, "street": STREET, "hybrid": HYBRID}.items():
        (folder / f"{name}.toml").write_text(tomli_w.dumps(document))
    (folder / "curve.csv").write_text(load_curve())
    (folder / "LISTA_UNIDADES.csv").write_bytes(UNITS.encode("latin-1"))
    (folder / "omie").mkdir()
    (folder / "omie" / "curva_pbc_uof_20240305.1").write_bytes(omie_curves().encode("latin-1"))


# Each of these keeps its files in a folder of its name.
WRITERS = {
    "run": "run puerto-carreno --runtime sim --verify --faults crash-and-return",
    "solve": "solve starter",
    "series": "series {inputs}/curve.csv",
    # Only a swarm keeps its journals.
    "community": "community {inputs}/street.toml --runtime swarm --verify",
    "hybrid": "community {inputs}/hybrid.toml --runtime sim",
    "frequency": "frequency puerto-carreno --load-step MG3:-1.0 --seconds 30",
    "frequency-price": "frequency puerto-carreno --trip MG1.pv --seconds 30 --control price",
    "vpp": "vpp five-prosumers --days 3 --sweep battery_eur_per_kwh=100,300",
    "bill": "bill {inputs}/curve.csv --contract factory --contract business --optimize",
    "omie-import": "omie import {inputs}/omie --units {inputs}/LISTA_UNIDADES.csv",
    "omie-prices": "omie prices {dataset}",
    "omie-stats": "omie stats {dataset}",
    "omie-curves": "omie curves {dataset} --period 3",
    "omie-technology": "omie technology {dataset}",
    "omie-units": "omie units {dataset} ciclo",
    "omie-whatif": "omie whatif {dataset} --technology nuclear --scale 0.5 --new-unit 50@5",
    "deploy": "deploy starter --hosts rehearsal",
    "deploy-community": "deploy {inputs}/street.toml --hosts rehearsal --days 2",
}
COMMANDS = {name: f"{line} --out {{out}}/{name}" for name, line in WRITERS.items()} | {
    "init": "init {out}/scenario.toml",
    "chaos": "chaos puerto-carreno --runs 3",
    "audit-run": "audit {out}/run",
    "audit-community": "audit {out}/community",
}


def command_lines(commands, **places):
    return {
        name: [word.format(**places) for word in [*line.split(), "--json"]]
        for name, line in commands.items()
    }
