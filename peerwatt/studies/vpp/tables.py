"""The tables that the terminal and the report both show."""

import math
from collections.abc import Mapping

import pandas as pd

from market.vpp.settlement import SOURCES
from peerwatt.output.report import Table
from peerwatt.studies.vpp.cases import BALANCE_ITEMS, CASES
from peerwatt.studies.vpp.result import EVERYONE, VppResult

CASE_NAMES = dict(zip(CASES, ("Grid", "PV", "PV + battery", "Community"), strict=True))
ITEM_NAMES = {item: item.replace("_", "-").capitalize() for item in BALANCE_ITEMS}

# The heading, and the decimals to show.
_FIGURES = {
    "investment": ("Investment (EUR)", 0),
    "yearly_cost": ("Yearly bill (EUR)", 0),
    "lifetime_cost": ("Lifetime cost (EUR)", 0),
    "cost_per_kwh": ("Cost of a kWh used (EUR)", 3),
    "npv": ("Net present value (EUR)", 0),
    "payback_years": ("Payback (years)", 1),
    "break_even_eur_per_kwh": ("Battery price to match PV (EUR/kWh)", 0),
    "break_even_with_grid_eur_per_kwh": ("Battery price to match grid (EUR/kWh)", 0),
    "battery_cycles": ("Battery cycles a year", 0),
    "peak_kw": ("Peak flow (kW)", 2),
    "suggested_contracted_kw": ("Power to contract, either way (kW)", 1),
    "suggested_import_kw": ("Power to contract, imports only (kW)", 1),
}
_EQUIPMENT = {
    "use_kwh": ("Use kWh", 0),
    "generation_kwh": ("Made kWh", 0),
    "pv_kwp": ("PV kWp", 2),
    "computed_pv_kwp": ("computed", 2),
    "battery_kwh": ("Battery kWh", 1),
    "computed_battery_kwh": ("computed", 1),
    "contracted_kw": ("kW", 1),
}


def number(value: float, decimals: int = 0) -> str:
    return f"{round(value, decimals) + 0.0:,.{decimals}f}" if math.isfinite(value) else "-"


def _rows(table: pd.DataFrame, columns: Mapping[str, tuple[str, int]]) -> list[list[str]]:
    return [
        [str(label), *(number(row[key], decimals) for key, (_, decimals) in columns.items())]
        for label, row in table.iterrows()
    ]


def _table(
    title: str, first: str, table: pd.DataFrame, columns: Mapping[str, tuple[str, int]]
) -> Table:
    return Table(title, [first, *(name for name, _ in columns.values())], _rows(table, columns))


def equipment(result: VppResult) -> Table:
    return _table("Members, a year", "Member", result.members, _EQUIPMENT)


def lifetime_costs(result: VppResult) -> Table:
    costs = result.cases["lifetime_cost"].unstack().reindex(result.members.index)
    costs.loc[EVERYONE] = result.total["lifetime_cost"]
    costs = costs[list(CASES)]
    rows = _rows(costs, {case: (case, 0) for case in CASES})
    for row, cheapest in zip(rows, costs.idxmin(axis=1), strict=True):
        row.append(CASE_NAMES[cheapest])
    title = f"Cost over {result.study.file.finance.years} years (EUR)"
    return Table(title, ["Member", *CASE_NAMES.values(), "Cheapest"], rows)


def community_balances(result: VppResult) -> Table:
    balances = pd.DataFrame(result.cases.xs("community", level="case"))[list(SOURCES)]
    balances.loc[EVERYONE] = result.total.loc["community", list(SOURCES)]
    balances["total"] = balances.sum(axis=1)
    columns = {item: (ITEM_NAMES.get(item, "Total"), 0) for item in balances.columns}
    title = "Yearly balance in the community, before fixed terms and taxes (EUR, income positive)"
    return _table(title, "Member", balances, columns)


def figures(title: str, by_case: pd.DataFrame) -> Table:
    return _by_case(title, by_case, _FIGURES)


def balance(by_case: pd.DataFrame) -> Table:
    rows = {item: (name, 0) for item, name in ITEM_NAMES.items()} | {"total": ("Total", 0)}
    table = by_case.assign(total=-by_case["yearly_cost"])
    return _by_case("Yearly balance (EUR, income positive)", table, rows)


def _by_case(title: str, by_case: pd.DataFrame, rows: Mapping[str, tuple[str, int]]) -> Table:
    cells = [
        [name, *(number(value, decimals) for value in by_case[key])]
        for key, (name, decimals) in rows.items()
    ]
    return Table(title, ["", *CASE_NAMES.values()], cells)


def swept_costs(result: VppResult) -> dict[str, pd.DataFrame]:
    """For each swept setting, everyone's lifetime cost by value and case."""
    totals = result.sweep[result.sweep["member"] == EVERYONE]
    return {
        str(setting): rows.pivot(index="value", columns="case", values="lifetime_cost")
        for setting, rows in totals.groupby("setting", sort=False)
    }


def sweep(setting: str, costs: pd.DataFrame) -> Table:
    columns = {case: (name, 0) for case, name in CASE_NAMES.items()}
    labelled = costs.rename(index=lambda value: f"{value:g}")
    return _table(f"Lifetime cost of all members by {setting} (EUR)", setting, labelled, columns)


def verdict(result: VppResult) -> str:
    costs = result.total["lifetime_cost"]
    gain_eur = costs["pv_battery"] - costs["community"]
    return (
        f"Cheapest for all together: {CASE_NAMES[str(costs.idxmin())]}. The community costs "
        f"{number(abs(gain_eur))} EUR {'less' if gain_eur >= 0 else 'more'} than separate "
        f"batteries over {result.study.file.finance.years} years."
    )
