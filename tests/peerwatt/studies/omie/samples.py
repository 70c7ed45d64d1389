"""Synthetic files in OMIE's layouts, small enough to clear by hand."""

from datetime import date, timedelta

DAY = date(2024, 3, 5)
OLD_HEADER = (
    "Hora;Fecha;Pais;Unidad;Tipo Oferta;Energía Compra/Venta;Precio Compra/Venta;"
    "Ofertada (O)/Casada (C);"
)
NEW_HEADER = (
    "Periodo;Fecha;Pais;Unidad;Tipo Oferta;Potencia Compra/Venta;Precio Compra/Venta;"
    "Ofertada (O)/Casada (C);Tipología de Oferta;"
)
UNITS = """OMIE - Mercado de electricidad;;;;;;
Fecha Emisión :05/03/2026 - 14:47;;;;;;LISTADO DE UNIDADES OFERTANTES VIGENTES
;;;;;;
CODIGO;DESCRIPCIÓN;AGENTE PROPIETARIO;"PORCENTAJE\x20
PROPIEDAD";TIPO UNIDAD;ZONA/FRONTERA;TECNOLOGÍA
NUC;CENTRAL UNO;DUEÑO A;60;GENERACION;ZONA ESPAÑOLA;Nuclear
NUC;CENTRAL UNO;DUEÑO B;40;GENERACION;ZONA ESPAÑOLA;Nuclear
SUN;HUERTO;DUEÑO A;100;GENERACION;ZONA ESPAÑOLA;RE Mercado Solar Fotovoltáica
HYD;PRESA;DUEÑO B;100;GENERACION;ZONA PORTUGUESA;Hidráulica Generación
GAS;CICLO;DUEÑO B;100;GENERACION;ZONA ESPAÑOLA;Ciclo Combinado
TOWN;VENDEDORA;DUEÑO C;100;COMERCIALIZADOR;ZONA ESPAÑOLA;Comercializador
PUMP;BOMBA;DUEÑO B;100;BOMBEO;ZONA ESPAÑOLA;Consumo de bombeo
"""


def steps(price=50.0):
    """Unit, side, offered MW, matched MW, price. HYD is marginal, and GAS's cheap step rejected."""
    return [
        ("SUN", "V", 500, 500, -5),
        ("NUC", "V", 1000, 1000, 0),
        ("GHOST", "V", 100, 100, 1),
        ("GAS", "V", 900, 0, 2),
        ("HYD", "V", 600, 200, price),
        ("GAS", "V", 2000, 0, 120),
        ("MIEU", "V", 0, 200, -500),
        ("TOWN", "C", 2000, 2000, 180.3),
        ("PUMP", "C", 300, 0, 10),
    ]


def spanish(value, digits):
    return f"{value:,.{digits}f}".translate(str.maketrans(",.", ".,"))


def quarter_labels(hours):
    return [f"H{hour}Q{quarter}" for hour in range(1, hours + 1) for quarter in range(1, 5)]


def curve_text(auctions=None, *, day=DAY, new=False, cents=False, title="Mercado diario"):
    """`auctions` maps a period's label and a zone to its steps. By default the price is 40 + h."""
    if auctions is None:
        auctions = {(hour, "MI"): steps(40 + hour) for hour in range(1, 25)}
    issued = f"Fecha Emisión :{day - timedelta(days=1):%d/%m/%Y} - 13:31"
    lines = [f"OMIE - Mercado de electricidad;{issued};;{day:%d/%m/%Y};{title};;;;", ""]
    lines.append(NEW_HEADER if new else OLD_HEADER)
    for (label, zone), bids in auctions.items():
        for state in "OC":
            for unit, side, offered, matched, price, *kind in bids:
                if power := offered if state == "O" else matched:
                    cost = spanish(price / 10, 3) if cents else spanish(price, 2)
                    cells = [label, f"{day:%d/%m/%Y}", zone, unit, side, spanish(power, 1), cost]
                    cells += [state, *((kind or ["S"]) if new else [])]
                    lines.append(";".join(map(str, cells)) + ";")
    return "\r\n".join([*lines, ";" * (9 if new else 8), ""])


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode("latin-1"))
    return path


def write_curves(folder, auctions=None, *, day=DAY, version=1, **options):
    path = folder / f"curva_pbc_uof_{day:%Y%m%d}.{version}"
    return write(path, curve_text(auctions, day=day, **options))


def write_prices(folder, spain, portugal=None, *, day=DAY, version=1):
    pairs = enumerate(zip(portugal or spain, spain, strict=True), start=1)
    rows = [f"{day:%Y;%m;%d};{period};{pt};{es};" for period, (pt, es) in pairs]
    path = folder / f"marginalpdbc_{day:%Y%m%d}.{version}"
    return write(path, "\r\n".join(["MARGINALPDBC;", *rows, "*", ""]))


def write_units(folder, text=UNITS):
    return write(folder / "LISTA_UNIDADES.csv", text)


def column(table, name="price", zone="ES"):
    return table.loc[table["zone"] == zone, name].tolist()
