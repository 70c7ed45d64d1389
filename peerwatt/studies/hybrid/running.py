"""Run communities and their bilateral market on one runtime."""

from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from peerwatt.agents.community.gateway import ASSETS
from peerwatt.agents.community.ledger import bilateral_trades
from peerwatt.agents.community.timetable import Day, Patience
from peerwatt.agents.p2p.entries import Outcome
from peerwatt.agents.runtime.journal import Journal
from peerwatt.agents.runtime.machine import Participant
from peerwatt.errors import InputError
from peerwatt.files.tomlfile import load_model, locate
from peerwatt.scenario.load import build_scenario
from peerwatt.studies.community.running import Community, Options, Session
from peerwatt.studies.community.scenario import by_slot, load_community
from peerwatt.studies.hybrid.result import HybridResult, Trade
from peerwatt.studies.hybrid.sections import CommunityEntry, HybridFile

GATEWAY_FACTORY = "peerwatt.agents.community.gateway:Gateway"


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
