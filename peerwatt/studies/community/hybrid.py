"""A bilateral market in which whole communities trade, beside generators and other agents."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from peerwatt.agents.community.gateway import ASSETS
from peerwatt.agents.community.ledger import bilateral_trades
from peerwatt.agents.community.timetable import Day, Patience
from peerwatt.agents.p2p.entries import Outcome
from peerwatt.agents.runtime.journal import Journal
from peerwatt.agents.runtime.machine import Participant
from peerwatt.errors import InputError
from peerwatt.files.tomlfile import Section, load_model, locate, read_toml
from peerwatt.results.files import write_json
from peerwatt.results.report import Chart, Choice, Note, Part, Report, Table, Trace, write_report
from peerwatt.scenario.load import build_scenario
from peerwatt.studies.community import tables
from peerwatt.studies.community.files import write_files, write_table
from peerwatt.studies.community.report import community_report
from peerwatt.studies.community.result import RESULT_FORMAT, CommunityResult
from peerwatt.studies.community.running import Community, Options, Session
from peerwatt.studies.community.scenario import by_slot, load_community

GATEWAY_FACTORY = "peerwatt.agents.community.gateway:Gateway"

Trade = tuple[int, str, str, float, float]


class CommunityEntry(Section):
    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_]{0,30}$")]
    scenario: str


class HybridFile(Section):
    """`agents` are those of a bilateral scenario in kW, which checks them."""

    format: Literal[1] = 1
    name: Annotated[str, Field(min_length=1, max_length=100)] = "hybrid"
    day: date | None = None
    price_cap: float | None = None
    communities: Annotated[list[CommunityEntry], Field(min_length=1, max_length=50)]
    agents: Sequence[dict[str, Any]] = ()


@dataclass(frozen=True, eq=False)
class HybridResult:
    """Each community's own result, and the bilateral market between them."""

    name: str
    communities: Mapping[str, CommunityResult]
    agent_names: Sequence[str]
    market_trades: Sequence[Trade]
    problems: Sequence[str]

    @property
    def _first(self) -> CommunityResult:
        return next(iter(self.communities.values()))

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for one in self.communities.values() for note in one.notes))

    @property
    def warnings(self) -> list[str]:
        return [
            *self.problems,
            *(text for one in self.communities.values() for text in one.warnings),
        ]

    @cached_property
    def trades(self) -> pd.DataFrame:
        table = pd.DataFrame(
            self.market_trades, columns=["time", "seller", "buyer", "kwh", "price"]
        )
        return table.assign(time=self._first.calendar.index[table["time"].to_numpy(dtype=int)])

    @cached_property
    def accounts(self) -> dict[str, dict[str, float]]:
        """What each bilateral agent bought and sold there, and paid for it in all."""
        sums: dict[str, Counter[str]] = {name: Counter() for name in self.agent_names}
        for _, seller, buyer, kwh, price in self.market_trades:
            sums[seller].update({"sold_kwh": kwh, "cost": -kwh * price})
            sums[buyer].update({"bought_kwh": kwh, "cost": kwh * price})
        keys = ("bought_kwh", "sold_kwh", "cost")
        return {name: {key: round(own[key], 6) for key in keys} for name, own in sums.items()}

    def table(self) -> Table:
        rows = [
            [
                name,
                f"{own['bought_kwh']:,.1f}",
                f"{own['sold_kwh']:,.1f}",
                tables.money(own["cost"]),
            ]
            for name, own in self.accounts.items()
        ]
        return Table("Bilateral market", ["Agent", "Bought kWh", "Sold kWh", "Paid EUR"], rows)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": RESULT_FORMAT,
            "name": self.name,
            "bilateral": self.accounts,
            "warnings": list(self.problems),
            "communities": {name: result.to_dict() for name, result in self.communities.items()},
        }

    def report(self) -> Report:
        """The bilateral charts cover the last week."""
        time = self._first.index[-7 * self._first.accounts[-1].day.slots :]
        trades = self.trades.assign(eur=self.trades["kwh"] * self.trades["price"])

        def by_time(rows: pd.DataFrame, column: str) -> "pd.Series[float]":
            return rows.groupby("time")[column].sum().reindex(time, fill_value=0.0)

        def net_sales(name: str) -> "pd.Series[float]":
            sold, bought = (by_time(trades[trades[s] == name], "kwh") for s in ("seller", "buyer"))
            return sold - bought

        volume = by_time(trades, "kwh")
        price = Trace("Price", time, by_time(trades, "eur") / volume.where(volume > 1e-3), "points")
        sales = [Trace(name, time, net_sales(name), "bar") for name in self.agent_names]
        communities = [
            (name, community_report(one).parts) for name, one in self.communities.items()
        ]
        parts: list[Part] = [
            *(Note(text, warning=True) for text in self.problems),
            Chart("Bilateral sales", "Local time", "Net energy sold (kWh)", sales, stacked=True),
            Chart("Bilateral price", "Local time", "Price (EUR/kWh)", [price]),
            self.table(),
            Choice("Community", communities),
        ]
        return Report("community", self.name, parts)

    def save(self, folder: Path) -> None:
        write_json(folder / "result.json", self.to_dict())
        write_table(folder / "trades.csv", self.trades)
        for name, result in self.communities.items():
            write_files(folder / "communities" / name, result)
        write_report(folder, self.report())


def is_hybrid(scenario: str | Path) -> bool:
    return "communities" in read_toml(locate(scenario, "community"))


def run_hybrid(
    scenario: str | Path,
    day: date | str | None = None,
    *,
    on_day: Callable[[HybridResult], None] | None = None,
    **settings: Any,
) -> HybridResult:
    """Run a hybrid market. `settings` are those of `run_community`, and hold for each community."""
    options, path = Options(day, **settings), locate(scenario, "community")
    file = load_model(HybridFile, path)
    first_day = options.first_day(file.day, path)
    communities = [_community(entry, path, first_day, options) for entry in file.communities]
    traders = _traders(file, path, communities)
    names = [trader.name for trader in traders]
    for community, trader in zip(communities, traders, strict=False):
        config = {**community.participants[0].config, "trader": trader.config}
        community.participants[0] = Participant(trader.name, GATEWAY_FACTORY, config)
    session = Session(communities, traders[len(communities) :], options)
    trades: list[Trade] = []
    problems: list[str] = []

    def result() -> HybridResult:
        results = {name: session.result(one) for name, one in zip(names, communities, strict=False)}
        return HybridResult(file.name, results, names, tuple(trades), tuple(problems))

    def after_day(day: Day, journal_of: Callable[[str], Journal]) -> None:
        for name in names:
            journal, missed = journal_of(name), 0
            for interval in day.intervals:
                outcome = Outcome.read(journal, interval)
                missed += outcome is None or not outcome.committed
                for partner, kwh, price in bilateral_trades(journal, interval):
                    if kwh > 0:
                        trades.append((interval, partner, name, kwh, price))
            if missed:
                problems.append(f"{day.date}: {name}: no bilateral agreement in {missed} slots")
        if options.page is not None:
            options.page.show(result().report)
        if on_day is not None:
            on_day(result())

    session.run(file.name, after_day, lambda folder: result().save(folder))
    return result()


def _community(entry: CommunityEntry, path: Path, first_day: date, options: Options) -> Community:
    beside = path.parent / entry.scenario
    try:
        scenario = load_community(beside if beside.exists() else entry.scenario)
    except InputError as error:
        raise InputError(f"{path}: communities[{entry.id!r}].scenario: {error}") from None
    return Community(scenario, first_day, options, name=entry.id)


def _traders(file: HybridFile, path: Path, communities: Sequence[Community]) -> list[Participant]:
    """The bilateral agents, communities first, from a scenario in which each is a microgrid."""
    calendar = communities[0].calendar
    if any(community.calendar != calendar for community in communities):
        raise InputError(f"{path}: communities: all must have the same timezone and step_minutes")
    homes = {agent.name.lower() for one in communities for agent in one.participants[1:]}
    for agent in file.agents:
        if str(agent.get("id")).lower() in homes:
            raise InputError(f"{path}: agents[{agent['id']!r}].id: a home has this name. Change it")

    def daily(key: str, value: Any) -> Any:
        """A list of numbers divides each day into equal parts, as in a community's scenario."""
        if isinstance(value, dict):
            return {inner: daily(inner, item) for inner, item in value.items()}
        if not isinstance(value, list) or not value or key == "cost_points":
            return value
        if all(isinstance(item, int | float) for item in value):
            return by_slot(value, calendar).tolist()
        return [daily(key, item) for item in value]

    # The dearest price stands in the assets, so that the default price cap is above it.
    dearest = max(max(one.participants[0].config["timetable"]["buy_price"]) for one in communities)
    assets = [{**asset, "cost_b": dearest} for asset in ASSETS]
    document = {
        "power_unit": "kW",
        "intervals": len(calendar.index),
        "interval_minutes": calendar.step_minutes,
        "start": calendar.start.to_pydatetime(),
        "timezone": calendar.timezone,
        "price_cap": file.price_cap,
        # The first slot of a day waits for every community's day-ahead stage.
        "deadline_seconds": Patience().deadline_s,
        "silence_seconds": Patience().silence_s,
        "agents": [
            {"id": one.id, "kind": "microgrid", "assets": assets} for one in file.communities
        ]
        + [daily("", agent) for agent in file.agents],
    }
    return build_scenario(document, path, []).participants()
