"""Read a MATPOWER case as a one-bus market: its units and loads, without its lines.

A case is a MATLAB program. Only its matrices are read and nothing is run, so a case that
computes the numbers needed here is refused rather than misread.
"""

import math
import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from peerwatt.errors import InputError
from peerwatt.files.text import naming, read_text

MAX_BYTES = 64 * 2**20

# Positions in MATPOWER's matrices, from 0.
_BUS_I, _BUS_TYPE, _PD = 0, 1, 2
_GEN_BUS, _GEN_STATUS, _PMAX, _PMIN = 0, 7, 8, 9
_MODEL, _NCOST, _COST = 0, 3, 4
_ISOLATED, _PIECEWISE, _POLYNOMIAL = 4, 1, 2

# Published curves are rounded, which can dent a straight stretch by this share of their cost.
_ROUNDING = 1e-6
_NAME = r"(?<![\w.])(?:\w+\.)?(bus|gen|gencost)"
_UNUSED_COLUMNS = frozenset(
    ["QD", "GS", "BS", "BUS_AREA", "VM", "VA", "BASE_KV", "ZONE", "VMAX", "VMIN",
     "PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "STARTUP", "SHUTDOWN"]
)  # fmt: skip
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d\d?)?"
_RESAVE = "Run it in MATPOWER and write it out with savecase"

Point = tuple[float, float]


@dataclass(frozen=True)
class _Row:
    matrix: str
    line: int
    cells: list[str]

    def error(self, problem: str) -> InputError:
        return InputError(f"line {self.line}, mpc.{self.matrix}: {problem}")

    def number(self, column: int, *, infinite: bool = False) -> float:
        if column >= len(self.cells):
            raise self.error(f"needs {column + 1} columns, and has {len(self.cells)}. Complete it")
        text = self.cells[column]
        try:
            value = float(text.lower().replace("d", "e"))
        except ValueError:
            value = math.nan
        if not (abs(value) < 1e30 or (infinite and value == math.inf)):
            raise self.error(f"column {column + 1} must be a finite number, not {text!r:.40}")
        return value


def read_matpower(path: Path) -> dict[str, Any]:
    """The case as a scenario document, in MW.

    Generators are G1, G2... by their row in `mpc.gen`, and loads are L<bus>. A negative load is
    a generator with a fixed output and no cost.
    """
    path = Path(path)
    code = _without_comments(read_text(path, max_bytes=MAX_BYTES))
    with naming(path):
        agents = _agents(_matrices(code), _demand_scale(code))
    return {
        "name": Path(re.sub(r"\.(gz|bz2)$", "", path.name)).stem,
        "power_unit": "MW",
        "agents": agents,
    }


def _without_comments(text: str) -> str:
    """The code, with every line still at its number."""
    lines, depth = [], 0
    for line in text.split("\n"):
        mark = line.strip()
        depth += mark in ("%{", "#{")
        code, dots, _ = re.split("[%#]", line, maxsplit=1)[0].partition("...")
        lines.append("" if depth else code + dots)
        depth -= depth > 0 and mark in ("%}", "#}")
    return "\n".join(lines)


def _line(code: str, position: int) -> int:
    return code.count("\n", 0, position) + 1


def _matrices(code: str) -> dict[str, list[_Row]]:
    matrices: dict[str, list[_Row]] = {}
    for found in re.finditer(rf"{_NAME}\s*=(?!=)[\s.]*(\[)?", code):
        name, line = found[1], _line(code, found.end())
        end = code.find("]", found.end())
        if found[2] and (end < 0 or "=" in code[found.end() : end]):
            raise InputError(f"line {line}: mpc.{name} has no closing ]. Is the file cut short?")
        if not found[2] or name in matrices or not re.match(r"[ \t]*([;,\n]|$)", code[end + 1 :]):
            raise InputError(f"line {line}: mpc.{name} is computed or set twice. {_RESAVE}")
        matrices[name] = _rows(name, code[found.end() : end], line)
    for name in ("bus", "gen"):
        if not matrices.get(name):
            raise InputError(f"not a MATPOWER case: it has no rows in mpc.{name} = [ ... ]")
    if not matrices.get("gencost"):
        raise InputError("has no mpc.gencost, and a market needs costs. Add a row for each unit")
    return matrices


def _rows(name: str, body: str, first_line: int) -> list[_Row]:
    rows: list[_Row] = []
    carried: list[str] = []
    for line, text in enumerate(body.split("\n"), start=first_line):
        carried.append(text.removesuffix("..."))
        if not text.endswith("..."):
            parts = (part.replace(",", " ").split() for part in " ".join(carried).split(";"))
            rows += [_Row(name, line, cells) for cells in parts if cells]
            carried = []
    # A missing cell would shift the rest of its row. Cost rows state their own length.
    for row in rows if name != "gencost" else ():
        if len(row.cells) != len(rows[0].cells):
            raise row.error(
                f"has {len(row.cells)} columns, and the first row has {len(rows[0].cells)}. "
                "Make them equal, with a point as the decimal mark"
            )
    return rows


def _demand_scale(code: str) -> float:
    """Distribution cases list loads in kW or kVA, and scale them after. Other edits are refused."""
    scale = 1.0
    constants = _constants(code)
    for edit in re.finditer(rf"{_NAME}\s*\(([^=;\n]{{0,200}})\)\s*[-+*/]?=(?!=)([^;\n]*)", code):
        columns = set(re.findall(r"\w+", edit[2].partition(",")[2]))
        if columns and columns <= _UNUSED_COLUMNS:
            continue
        scaling = re.fullmatch(
            r"((?:\w+\.)?bus\(:,(?:PD|3|\[PD,?QD\]|\[3,?4\]|3:4)\))=\1\.?([*/])"
            rf"({_NUMBER}|\w+)",
            "".join(edit[0].split()),
        )
        factor = 0.0
        if scaling is not None:
            set_at, text = constants.get(scaling[3], (0, scaling[3]))
            factor = float(text) if set_at <= edit.start() and re.fullmatch(_NUMBER, text) else 0.0
        if scaling is None or not 1e-30 < factor < 1e30:
            raise InputError(
                f"line {_line(code, edit.start())}: changes mpc.{edit[1]} with code, which is not "
                f"run here. {_RESAVE}"
            )
        scale *= factor ** (1 if scaling[2] == "*" else -1)
    if call := re.search(r"^[ \t]*mpc[ \t]*=[ \t]*(?!struct\b)\w", code, re.MULTILINE):
        raise InputError(f"line {_line(code, call.start())}: changes mpc with code. {_RESAVE}")
    return scale


def _constants(code: str) -> dict[str, tuple[int, str]]:
    """The names that are set just once, as `pf = 0.85` is: where, and to what."""
    settings: dict[str, list[tuple[int, str]]] = {}
    for found in re.finditer(r"(?<![\w.])([A-Za-z]\w{0,62})[ \t]*([-+*/]?=)(?!=)([^;,\n]*)", code):
        value = found[3].strip() if found[2] == "=" else ""
        settings.setdefault(found[1], []).append((found.start(), value))
    return {name: found[0] for name, found in settings.items() if len(found) == 1}


def _agents(matrices: dict[str, list[_Row]], demand_scale: float) -> list[dict[str, Any]]:
    connected: dict[float, bool] = {}
    loads: list[dict[str, Any]] = []
    for row in matrices["bus"]:
        bus = row.number(_BUS_I)
        if bus in connected or not bus.is_integer():
            raise row.error(f"bus {bus:g} needs a whole number of its own")
        connected[bus] = row.number(_BUS_TYPE) != _ISOLATED
        demand = row.number(_PD) * demand_scale if connected[bus] else 0.0
        if demand > 0:
            loads.append({"id": f"L{bus:.0f}", "kind": "load", "demand": demand})
        elif demand < 0:
            loads.append(_generator(f"L{bus:.0f}", -demand, -demand) | _coefficients(0, 0, 0))

    units, costs = matrices["gen"], matrices["gencost"]
    # A second block of cost rows prices reactive power.
    if len(costs) not in (len(units), 2 * len(units)):
        raise InputError(
            f"mpc.gen has {len(units)} rows and mpc.gencost {len(costs)}. Give each unit one cost"
        )
    running = []
    for number, (unit, cost) in enumerate(zip(units, costs, strict=False), start=1):
        if unit.number(_GEN_BUS) not in connected:
            raise unit.error(f"bus {unit.number(_GEN_BUS):g} is not in mpc.bus. Correct it")
        if unit.number(_GEN_STATUS) > 0 and connected[unit.number(_GEN_BUS)]:
            running.append((f"G{number}", unit, cost))
    most_demand = sum(load.get("demand", 0.0) for load in loads)
    most_demand += sum(max(0.0, -unit.number(_PMIN)) for _, unit, _ in running)

    generators = []
    for name, unit, cost in running:
        p_min, p_max = unit.number(_PMIN), unit.number(_PMAX, infinite=True)
        if p_max == math.inf:
            p_max = 2 * max(most_demand, p_min)  # finite, and never reached
        if p_min > p_max:
            raise unit.error(f"{name} has Pmin {p_min:g} above Pmax {p_max:g}. Correct one")
        generator = _generator(name, p_min, p_max) | _cost(name, cost, p_min, p_max)
        if p_min != 0 or p_max != 0 or generator["cost_c"] != 0:
            generators.append(generator)
    if not generators:
        raise InputError("no generator is in service. Set a status in mpc.gen to 1")
    return generators + loads


def _generator(name: str, p_min: float, p_max: float) -> dict[str, Any]:
    return {"id": name, "kind": "generator", "p_min": p_min, "p_max": p_max}


def _coefficients(a: float, b: float, c: float) -> dict[str, Any]:
    return {"cost_a": float(a), "cost_b": float(b), "cost_c": float(c)}


def _cost(name: str, row: _Row, p_min: float, p_max: float) -> dict[str, Any]:
    model, size = row.number(_MODEL), row.number(_NCOST)
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise row.error(f"{name} has cost model {model:g}. Use 1 (piecewise) or 2 (polynomial)")
    least = 2 if model == _PIECEWISE else 0
    if size < least or not size.is_integer():
        raise row.error(f"{name} has n = {size:g}. It must be a whole number, at least {least}")
    cells = int(size) * (2 if model == _PIECEWISE else 1)
    numbers = [row.number(_COST + i) for i in range(cells)]
    if model == _POLYNOMIAL:
        *higher, square, linear, fixed = [0.0, 0.0, 0.0, *numbers]
        if any(higher):
            raise row.error(f"{name} has a cost above the second degree. Use a quadratic or points")
        if square < 0 and p_min < p_max:
            raise row.error(f"{name} has a cost that is not convex. Its p² term must be 0 or more")
        if square < 0:
            return _coefficients(0, linear, fixed + square * p_min**2)
        return _coefficients(2 * square, linear, fixed)

    points = list(zip(numbers[::2], numbers[1::2], strict=True))
    points = [points[0], *(point for before, point in pairwise(points) if point != before)]
    if p_min == p_max and len(points) == 1:
        return _coefficients(0, 0, points[0][1])
    if len(points) < 2 or any(left[0] >= right[0] for left, right in pairwise(points)):
        raise row.error(f"{name} has cost points whose outputs do not rise. Put them in order")
    if p_min == p_max:
        return _coefficients(0, 0, _cost_at(points, p_min))
    inside = [point for point in points if p_min < point[0] < p_max]
    points = [(p_min, _cost_at(points, p_min)), *inside, (p_max, _cost_at(points, p_max))]
    return {"cost_points": [list(point) for point in _convex(name, row, points)]}


def _cost_at(points: list[Point], output: float) -> float:
    """As in MATPOWER, the first and last segments go on past their points."""
    left, right = next((pair for pair in pairwise(points) if output < pair[1][0]), points[-2:])
    return right[1] if output == right[0] else left[1] + _slope(left, right) * (output - left[0])


def _slope(left: Point, right: Point) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _convex(name: str, row: _Row, points: list[Point]) -> list[Point]:
    """The points with rising slopes: those that only rounding put out of line are dropped."""
    tolerance = _ROUNDING * max(abs(cost) for _, cost in points)
    kept: list[Point] = []
    for point in points:
        while len(kept) > 1 and _slope(kept[-2], kept[-1]) > _slope(kept[-1], point):
            output, cost = kept.pop()
            if cost - _cost_at([kept[-1], point], output) > tolerance:
                raise row.error(
                    f"{name} has a cost that is not convex: its slope falls at {output:g} MW. "
                    "Make each segment at least as steep as the one before"
                )
        kept.append(point)
    return kept
