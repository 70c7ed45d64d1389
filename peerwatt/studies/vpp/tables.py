"""The tables that the terminal and the report both show."""

import math
from collections.abc import Mapping

import pandas as pd

from peerwatt.market.vpp.settlement import SOURCES
from peerwatt.results.report import Table
from peerwatt.studies.vpp.cases import BALANCE_ITEMS, CASES
from peerwatt.studies.vpp.result import EVERYONE, VppResult

CASE_NAMES = dict(zip(CASES, ("Grid", "PV", "PV + battery", "Community"), strict=True))
ITEM_NAMES = {item: item.replace("_", "-").capitalize() for item in BALANCE_ITEMS}

# The heading, the unit, and the decimals to show.
_FIGURES = {
    "investment": ("Investment", "EUR", 0),
    "yearly_cost": ("Yearly bill", "EUR", 0),
    "lifetime_cost": ("Lifetime cost", "EUR", 0),
    "cost_per_kwh": ("Cost of the energy used", "EUR/kWh", 3),
    "npv": ("Net present value", "EUR", 0),
    "payback_years": ("Payback", "years", 1),
    "break_even_eur_per_kwh": ("Break-even battery, vs PV", "EUR/kWh", 0),
    "break_even_with_grid_eur_per_kwh": ("Break-even battery, vs grid", "EUR/kWh", 0),
    "battery_cycles": ("Battery cycles", "a year", 0),
    "peak_kw": ("Peak flow through the meter", "kW", 2),
    "suggested_contracted_kw": ("Power that it suggests", "kW", 1),
    "suggested_import_kw": ("The same, for imports only", "kW", 1),
}
_EQUIPMENT = {
    "use_kwh": ("Use kWh", 0),
    "generation_kwh": ("Output kWh", 0),
    "pv_kwp": ("PV kWp", 2),
    "computed_pv_kwp": ("Need kWp", 2),
    "battery_kwh": ("Battery kWh", 1),
    "computed_battery_kwh": ("Need kWh", 1),
    "contracted_kw": ("Contract kW", 1),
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
        row.append(CASE_NAMES[str(cheapest)])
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
    rows = [
        [name, unit, *(number(value, decimals) for value in by_case[key])]
        for key, (name, unit, decimals) in _FIGURES.items()
    ]
    return Table(title, ["Figure", "Unit", *CASE_NAMES.values()], rows, text_columns=2)


def balance(by_case: pd.DataFrame) -> Table:
    rows = [[name, *map(number, by_case[item])] for item, name in ITEM_NAMES.items()]
    rows.append(["Total", *map(number, -by_case["yearly_cost"])])
    return Table("Yearly balance (EUR, income positive)", ["Item", *CASE_NAMES.values()], rows)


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
    reserve = ""
    if result.study.reserve.assumed and (income_eur := result.total["reserve"]["community"]):
        reserve = f" That counts {number(income_eur)} EUR a year from assumed aFRR series."
    return (
        f"Cheapest for all together: {CASE_NAMES[str(costs.idxmin())]}. The community costs "
        f"{number(abs(gain_eur))} EUR {'less' if gain_eur >= 0 else 'more'} than separate "
        f"batteries over {result.study.file.finance.years} years.{reserve}"
    )
