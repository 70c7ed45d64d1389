"""Synthetic CAB, DET and capacity files."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from tests.peerwatt.studies.omie.samples import spanish, write

DAY = date(2025, 6, 22)
HEADER = (
    "Periodo;Fecha;Frontera;Capacidad importación;Ocupación Importación;Capacidad libre de "
    "importación;Capacidad exportación;Ocupación exportación;Capacidad libre de exportación;"
)


class Line(NamedTuple):
    period: int
    mw: float
    price: float
    minimum: float = 0
    block: int = 0
    group: int = 0
    ratio: float = 0


@dataclass
class Offer:
    unit: str
    side: str
    lines: list
    border: int = 1
    fixed: float = 0


def two_zones(periods=(1,)):
    """Through a 60 MW link Spain clears at 10 and Portugal at 50. SCO would gain 1,200 an hour."""

    def flat(*terms):
        return [Line(period, *terms) for period in periods]

    return [
        Offer("BUYES", "C", flat(100, 500)),
        Offer("BUYPT", "C", flat(110, 500), 2),
        Offer("GENES", "V", flat(300, 10)),
        Offer("GENPT", "V", flat(100, 50), 2),
        Offer("SCO", "V", flat(40, 20, 40), 2, 2000),
    ]


def cab_text(offers):
    return "".join(
        f"{number:10}{0:5}{offer.unit:7}{'SINTÉTICA':30}{offer.side}O{offer.fixed:17.3f}"
        f"{999:7.1f}{offer.border:2}20250621100000\r\n"
        for number, offer in enumerate(offers, start=1)
    )


def det_text(offers):
    rows = []
    for number, offer in enumerate(offers, start=1):
        for position, line in enumerate(offer.lines):
            place = line.period, line.block
            step = 1 + sum((each.period, each.block) == place for each in offer.lines[:position])
            rows.append(
                f"{number:10}{0:5}{line.period:3}{line.block:2}{step:2}{line.group:2}"
                f"{line.price:17.3f}{line.mw:7.1f}{line.minimum:7.1f}{line.ratio:5.3f}\r\n"
            )
    return "".join(rows)


def capacity_text(labels=(1,), day=DAY, link=(-60, 60, 0), france=(0, 0, 0), morocco=None):
    """Each border is its lowest, highest and published flow out of Spain."""
    rows = [
        f"OMIE - Mercado de electricidad;Fecha Emisión :;;{day:%d/%m/%Y};Capacidad;",
        "",
        HEADER,
    ]
    for border, exchange in ((2, link), (3, france), (5, morocco)):
        for label in labels if exchange else ():
            low, high, used = exchange
            powers = low, min(used, 0), low - used, high, max(used, 0), high - used
            cells = [label, f"{day:%d/%m/%Y}", border, *(spanish(mw, 1) for mw in powers)]
            rows.append(";".join(map(str, cells)) + ";")
    return "\r\n".join([*rows, ";" * 9, ""])


def write_bids(folder, offers, labels=(1,), day=DAY, version=1, **borders):
    texts = {
        "CAB": cab_text(offers),
        "DET": det_text(offers),
        "capacidad_inter_pbc": capacity_text(labels, day, **borders),
    }
    return [write(folder / f"{kind}_{day:%Y%m%d}.{version}", text) for kind, text in texts.items()]
