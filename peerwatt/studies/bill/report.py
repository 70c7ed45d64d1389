"""A billing study's files: JSON, CSV, xlsx and the report."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from peerwatt.market.tariffs.reactive import cos_phi
from peerwatt.results.files import write_csv, write_json, write_xlsx
from peerwatt.results.report import (
    Chart,
    Choice,
    Figures,
    Note,
    Part,
    Report,
    Table,
    Trace,
    write_report,
)
from peerwatt.studies.bill import tables
from peerwatt.studies.bill.result import Bill, BillResult, Statement
from peerwatt.studies.bill.tables import LABELS, euros

_GAPS_IN_REPORT = 50


def write_files(folder: Path, result: BillResult) -> None:
    def stacked(table_of: Callable[[Statement], pd.DataFrame]) -> pd.DataFrame:
        parts = {
            (bill.name, case): table_of(statement)
            for bill in result.bills
            for case, statement in (("contracted", bill), ("optimized", bill.optimized))
            if statement
        }
        return pd.concat(parts, names=["contract", "case"]).reset_index(level=[0, 1])

    sheets = {
        "months": stacked(lambda statement: statement.months),
        "lines": stacked(lambda statement: statement.lines),
        "days": stacked(daily),
        "ranking": result.ranking,
        "gaps": result.gaps,
    }
    write_json(folder / "result.json", result.to_dict())
    for name, table in sheets.items():
        write_csv(folder / f"{name}.csv", table)
    capacitors = {
        bill.name: bill.optimized.capacitors
        for bill in result.bills
        if bill.optimized and bill.optimized.appraisals
    }
    if capacitors:
        sheets["capacitors"] = pd.concat(capacitors, names=["contract"]).reset_index(level=0)
    sheets["notes"] = pd.DataFrame({"note": [*result.warnings, *result.notes]})
    write_xlsx(folder / "bill.xlsx", sheets)
    write_report(folder, build_report(result))


def daily(statement: Statement) -> pd.DataFrame:
    """Each day's demand, the contracted power in force at its peak, and its power factor."""
    metered = statement.metered
    curve = metered.curve
    contracted_kw = np.array(statement.contracted_kw)[statement.calendar.power_period]
    quarters = pd.DataFrame(
        {
            "demand": curve.demand_kw,
            "contracted": contracted_kw,
            "excess": np.maximum(curve.demand_kw - contracted_kw, 0.0),
            "active": curve.import_kwh,
            "reactive": curve.reactive_kvarh,
            "day": curve.day,
        }
    )[~metered.missing | metered.estimated]
    days = quarters.groupby("day")
    table = pd.DataFrame(
        {
            "peak_kw": days["demand"].max(),
            "mean_kw": days["demand"].mean(),
            "least_kw": days["demand"].min(),
            "contracted_at_peak_kw": contracted_kw[days["demand"].idxmax()],
            "largest_excess_kw": days["excess"].max(),
            "cos_phi": cos_phi(days["active"].sum().to_numpy(), days["reactive"].sum().to_numpy())
            if metered.has_reactive
            else np.nan,
        }
    )
    table = table.reindex(range(len(curve.dates))).round(4)
    table.insert(0, "date", curve.dates.astype(str))
    return table


def build_report(result: BillResult) -> Report:
    parts: list[Part] = [Note(text, warning=True) for text in result.warnings]
    if len(result.bills) == 1:
        parts += _bill_parts(result.bills[0])
    else:
        options = [(bill.name, list(_bill_parts(bill))) for bill in result.bills]
        parts += [tables.ranking(result), Choice("Contract", options)]
    gaps = result.gaps
    if len(gaps):
        longest = gaps.nlargest(_GAPS_IN_REPORT, "hours").sort_index()
        rows = [
            [f"{start:%Y-%m-%d %H:%M%z}", f"{end:%Y-%m-%d %H:%M%z}", f"{hours:g}"]
            for start, end, hours, _ in longest.itertuples(index=False)
        ]
        title = "Gaps" if len(rows) == len(gaps) else f"The {len(rows)} longest of {len(gaps)} gaps"
        parts.append(Table(title, ["From", "To", "Hours"], rows, text_columns=2))
    parts += [Note(text) for text in result.notes]
    dates = result.metered.curve.dates
    return Report("bill", f"Electricity bill, {dates[0]} to {dates[-1]}", parts)


def _bill_parts(bill: Bill) -> Iterator[Part]:
    optimized = bill.optimized
    figures = [
        ("Total", f"{euros(bill.total['total'])} EUR"),
        ("Before tax", f"{euros(bill.total['before_tax'])} EUR"),
        ("Energy", f"{bill.months['import_kwh'].sum():,.0f} kWh"),
        ("Peak demand", f"{bill.invoices.peak_kw.max():,.1f} kW"),
    ]
    if optimized:
        figures.append(("Saving before tax", f"{euros(optimized.saving)} EUR"))
    yield Figures(figures)
    yield from _daily_charts(bill)
    yield _monthly_cost(bill)
    yield tables.monthly(tables.heading(bill), bill)
    if optimized:
        yield from tables.optimum(bill, optimized)
        yield tables.monthly("After optimising", optimized)
    options = [(table.title, [table]) for table in tables.by_period(bill)]
    if options:
        yield Choice("By period", options)


def _daily_charts(bill: Bill) -> Iterator[Chart]:
    cases = {"Contracted": daily(bill)}
    if bill.optimized:
        cases["Optimised"] = daily(bill.optimized)
    days = cases["Contracted"]
    dates = days["date"]

    def each_case(column: str) -> Iterator[tuple[str, pd.Series]]:
        return ((name, table[column]) for name, table in cases.items())

    yield Chart(
        "Daily demand, and the contracted power at each day's peak",
        "Day",
        "Power (kW)",
        [
            Trace("Peak", dates, days["peak_kw"]),
            Trace("Mean", dates, days["mean_kw"]),
            *(Trace(name, dates, kw, "step") for name, kw in each_case("contracted_at_peak_kw")),
        ],
    )
    if any(kw.any() for _, kw in each_case("largest_excess_kw")):
        yield Chart(
            "Each day's largest excess",
            "Day",
            "Demand above the contract (kW)",
            [Trace(name, dates, kw, "bar") for name, kw in each_case("largest_excess_kw")],
        )
    else:
        yield Chart(
            "Excess: demand never passes the contract",
            "Day",
            "Demand above the contract (kW)",
            [Trace("Contracted", dates, days["largest_excess_kw"])],
        )
    if bill.metered.has_reactive:
        traces = [Trace("Metered", dates, days["cos_phi"])]
        if bill.optimized and bill.optimized.bank:
            name = f"With {bill.optimized.capacitor_kvar:g} kVAr"
            traces.append(Trace(name, dates, cases["Optimised"]["cos_phi"]))
        traces.append(Trace("Penalty limit", dates.iloc[[0, -1]], [0.95, 0.95], "dashed"))
        yield Chart("Daily power factor", "Day", "cos φ", traces)


def _monthly_cost(bill: Bill) -> Chart:
    months = bill.months
    # Names, since a date axis would put its ticks between the bars.
    labels = [f"{pd.Timestamp(month):%b %Y}" for month in months["month"]]
    traces = [
        Trace(LABELS[name], labels, months[name], "bar")
        for name in LABELS
        if bill.total[name] and name not in ("before_tax", "electricity_tax", "vat", "total")
    ]
    traces.append(Trace("Taxes", labels, months["electricity_tax"] + months["vat"], "bar"))
    if bill.optimized:
        traces.append(Trace("Optimised total", labels, bill.optimized.months["total"]))
    return Chart("Monthly cost", "Month", "Cost (EUR)", traces, stacked=True)
