"""What must hold after any faults. Each check yields a sentence for each violation."""

from collections.abc import Iterator

from peerwatt.market.p2p.links import directions
from peerwatt.market.p2p.topology import components
from peerwatt.scenario.model import Scenario
from peerwatt.studies.p2p.optimum import Charges, curves, gap
from peerwatt.studies.p2p.recorder import Reports, agreed_members, committed_groups, trades_of

OPTIMUM_TOLERANCE = 1e-3
LIMIT_TOLERANCE = 1e-4


def ends_agree(reports: Reports) -> Iterator[str]:
    for group in committed_groups(reports):
        members = set(group)
        for name in group:
            for peer, (power, price) in reports[name].result.trades.items():
                if peer in members and reports[peer].result.trades.get(name) != (-power, price):
                    yield f"{name} and {peer} committed to different terms"
                if (
                    peer in reports
                    and peer not in members
                    and peer not in reports[name].result.in_doubt
                ):
                    yield f"{name} is sure of a trade that {peer} did not commit to"


def limits_hold(scenario: Scenario, index: int, reports: Reports) -> Iterator[str]:
    charges = {name: report.charges_before for name, report in reports.items()}
    for name, curve in curves(scenario, index, reports, charges).items():
        report = reports[name]
        slack = LIMIT_TOLERANCE * (
            curve.size or max(abs(p) for p, _ in [*report.result.trades.values(), (0, 0)])
        )
        if (
            report.outcome.committed
            and not curve.powers[0] - slack <= report.outcome.power <= curve.powers[-1] + slack
        ):
            yield f"{name} committed to {report.outcome.power:g}, beyond its limits"
        for peer, (power, _) in report.result.trades.items():
            if not directions(scenario.agents[name].side, scenario.agents[peer].side)[power < 0]:
                yield f"{name} trades with {peer} in a direction that is closed"
        for asset, soc in zip(curve.assets, report.outcome.charges, strict=True):
            if soc is not None and not asset.can_hold(soc):
                yield f"{name}'s charge is {soc:g}, beyond its limits"


def groups_are_optimal(
    scenario: Scenario, index: int, reports: Reports, before: Charges
) -> Iterator[str]:
    """`before` has the charges of every agent, those that died included."""
    for group in committed_groups(reports):
        members, trades = (
            agreed_members(scenario, group, reports),
            trades_of(scenario, group, reports),
        )
        found = gap(scenario, index, members, before, trades, group)
        for key in ("dispatch", "fees"):
            if (found[key] or 0.0) > OPTIMUM_TOLERANCE:
                yield f"the group of {group[0]} is {found[key]:.3%} from its optimal {key}"


def survivors_stay_together(scenario: Scenario, reports: Reports) -> Iterator[str]:
    """With no partition or pause, nobody that lives may be left out, or leave out a live one."""
    for name in reports:
        if not reports[name].outcome.committed:
            yield f"{name} survived and has no agreement ({reports[name].outcome.reason})"
    groups = {name: at for at, group in enumerate(committed_groups(reports)) for name in group}
    for connected in components(reports, scenario.links):
        if len({groups.get(name) for name in connected}) > 1:
            yield f"{connected[0]} and the survivors connected to it did not agree together"
