"""The auction as a mixed-integer program.

An accepted order trades its minimum through its own binary column. What it may trade beyond that
has columns that the binary opens. Costs are in EUR per hour of a period, so duals are prices.
"""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from peerwatt.market.wholesale.book import TOLERANCE_MW, Flags, Floats, Integers
from peerwatt.market.wholesale.orders import NONE, Market

_Status = highspy.HighsModelStatus
_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "threads": 1,
    # Presolve compares a period's many parallel columns, which takes 20 times the search itself.
    "presolve": "off",
    # With so few binaries, branching is several times quicker than these.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-3,
}


@dataclass(frozen=True)
class Rows:
    matrix: sparse.csr_matrix
    low: Floats
    high: Floats

    @classmethod
    def at_most(cls, matrix: sparse.csr_matrix, high: Floats | float) -> "Rows":
        count = matrix.shape[0]
        return cls(matrix, np.full(count, -np.inf), np.full(count, high))


@dataclass(frozen=True)
class Solution:
    """`values` is None if nothing feasible was found. No solution costs less than `bound`."""

    values: Floats | None
    bound: float
    finished: bool
    seconds: float


def minimise(
    cost: Floats,
    low: Floats,
    high: Floats,
    rows: list[Rows],
    binaries: int = 0,
    time_limit_s: float = np.inf,
) -> Solution:
    """The first `binaries` columns are whole numbers."""
    matrix = sparse.vstack([each.matrix for each in rows], "csc")
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = cost, low, high
    model.row_lower_ = np.concatenate([each.low for each in rows])
    model.row_upper_ = np.concatenate([each.high for each in rows])
    model.a_matrix_.start_ = matrix.indptr
    model.a_matrix_.index_ = matrix.indices
    model.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    for name, value in (_OPTIONS | {"time_limit": float(time_limit_s)}).items():
        highs.setOptionValue(name, value)
    highs.passModel(model)
    kinds = np.ones(binaries, dtype=np.uint8)
    highs.changeColsIntegrality(binaries, np.arange(binaries, dtype=np.int32), kinds)
    highs.run()

    status, info, seconds = highs.getModelStatus(), highs.getInfo(), highs.getRunTime()
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        return Solution(None, np.inf, True, seconds)
    finished = status == _Status.kOptimal
    feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    values = np.clip(highs.getSolution().col_value, low, high) if feasible else None
    if binaries:
        return Solution(values, info.mip_dual_bound, finished, seconds)
    return Solution(values if finished else None, info.objective_function_value, finished, seconds)


def matrix_of(values: Floats, rows: Integers, columns: Integers, *shape: int) -> sparse.csr_matrix:
    matrix = sparse.csr_matrix((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _least_mw(market: Market) -> tuple[Floats, Flags]:
    """What each step must trade once its order is accepted, and the orders that offer too little.

    A scalable order meets its minimum with its best steps.
    """
    steps, orders = market.steps, market.orders
    least_mw = np.append(orders.ratio * orders.block, 0.0)[steps.order] * steps.power_mw
    impossible = np.zeros(len(orders.block), dtype=bool)
    scalable = np.flatnonzero(np.append(~orders.block, False)[steps.order])
    if not len(scalable):
        return least_mw, impossible
    key = steps.order * market.periods + steps.period
    scalable = scalable[np.lexsort(((steps.sign * steps.price)[scalable], key[scalable]))]
    for run in np.split(scalable, np.flatnonzero(np.diff(key[scalable])) + 1):
        power_mw, minimum_mw = steps.power_mw[run], steps.minimum_mw[run].max()
        least_mw[run] = np.clip(minimum_mw - (power_mw.cumsum() - power_mw), 0.0, power_mw)
        impossible[steps.order[run[0]]] |= minimum_mw > power_mw.sum() + TOLERANCE_MW
    return least_mw, impossible


class Program:
    """The columns are the orders, the steps' free parts, the link's flows and the flows abroad.

    `power @ x` is each step's power, and `least_mw` its part of its order's minimum. `owner` is the
    order that opens a column.
    """

    def __init__(self, market: Market) -> None:
        steps, orders, periods = market.steps, market.orders, market.periods
        self.market = market
        self.binaries = count = len(orders.block)
        least_mw, impossible = _least_mw(market)
        in_block = np.append(orders.block, False)[steps.order]

        # Steps that differ only in their unit share a column. So do all the steps of a block.
        prices, level = np.unique(steps.price, return_inverse=True)
        place = np.where(in_block, 0, (market.node * len(prices) + level) * 2 + steps.sell)
        key = place * (count + 1) + steps.order + 1
        _, first, column = np.unique(key, return_index=True, return_inverse=True)
        free_mw = steps.power_mw - least_mw
        size = np.bincount(column, free_mw, len(first))
        weight = np.where(in_block, steps.power_mw, free_mw / np.where(size > 0, size, 1)[column])
        size = np.where(in_block[first], 1 - np.append(orders.ratio, 0)[steps.order[first]], size)

        width = count + len(first) + 2 * periods
        self.link = slice(width - 2 * periods, width - periods)
        self.abroad = slice(width - periods, width)
        self.owner = np.pad(steps.order[first], (count, 2 * periods), constant_values=NONE)
        borders = market.link, market.abroad
        self.low = np.concatenate([np.zeros(count + len(first)), *(b.low_mw for b in borders)])
        self.high: Floats = np.concatenate([~impossible, size, *(b.high_mw for b in borders)])

        each, held = np.arange(len(key)), np.flatnonzero(steps.order != NONE)
        self.least_mw = least_mw
        self.power = matrix_of(weight, each, count + column, len(key), width)
        self.power += matrix_of(least_mw[held], held, steps.order[held], len(key), width)
        self.cost: Floats = (steps.sign * steps.price) @ self.power
        self.cost[:count] += orders.fixed_eur / market.step_hours
        self.cost[self.abroad] = -market.abroad_price
        self.balance = self._balance()
        self.groups = self._groups()

    def _balance(self) -> Rows:
        market, (count, width) = self.market, self.power.shape
        nodes = 2 * market.periods
        sales = (
            matrix_of(market.steps.sign, market.node, np.arange(count), nodes, count) @ self.power
        )
        first, columns = np.arange(market.periods), np.arange(width)
        flows = matrix_of(
            np.repeat([-1.0, 1.0, -1.0], market.periods),
            np.concatenate([first, first + market.periods, first]),
            np.concatenate([columns[self.link], columns[self.link], columns[self.abroad]]),
            nodes,
            width,
        )
        demand_mw = np.append(market.demand_mw, np.zeros(market.periods))
        return Rows(sales + flows, demand_mw, demand_mw)

    def _groups(self) -> Rows:
        orders = self.market.orders
        order = np.append(np.arange(self.binaries), self.owner[self.binaries :])
        group = np.append(orders.group, NONE)[order]
        share = np.append(orders.ratio, np.ones(len(order) - self.binaries))
        held = np.flatnonzero(group != NONE)
        shape = int(orders.group.max(initial=NONE)) + 1, len(order)
        return Rows.at_most(matrix_of(share[held], group[held], held, *shape), 1.0)

    def choose(self, banned: Flags, tried: list[Flags], time_limit_s: float) -> Solution:
        """The best choice of orders, with none of the `banned`, other than those `tried`."""
        width = len(self.cost)
        opened = np.flatnonzero((self.owner != NONE) & (self.high > 0))
        each = np.arange(len(opened))
        gates = matrix_of(np.ones(len(opened)), each, opened, len(opened), width)
        gates -= matrix_of(self.high[opened], each, self.owner[opened], len(opened), width)
        choices = np.array(tried, dtype=float).reshape(len(tried), self.binaries)
        others = sparse.csr_matrix(2 * choices - 1)
        others.resize(len(tried), width)
        rows = [self.balance, self.groups, Rows.at_most(gates, 0.0)]
        rows.append(Rows.at_most(others, choices.sum(axis=1) - 1))
        high = self.bounds(~banned)[1]
        return minimise(self.cost, self.low, high, rows, self.binaries, time_limit_s)

    def bounds(self, accepted: Flags) -> tuple[Floats, Floats]:
        low, high = self.low.copy(), self.high * np.append(accepted, True)[self.owner]
        high[: self.binaries] *= accepted
        low[: self.binaries] = high[: self.binaries]
        return low, high

    def dispatch(self, accepted: Flags) -> Solution:
        """The best trades once it is settled which orders are accepted."""
        return minimise(self.cost, *self.bounds(accepted), [self.balance, self.groups])
