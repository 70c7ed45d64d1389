"""The prices that go with a dispatch.

They are the duals of the program, which need not be unique. Of those that leave no accepted order
at a loss, the nearest to the middle of each period's range are taken.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from peerwatt.market.wholesale.book import TOLERANCE_MW, Flags, Floats
from peerwatt.market.wholesale.orders import NONE
from peerwatt.market.wholesale.program import Program, Rows, matrix_of, minimise

TOLERANCE_EUR = 1e-4


@dataclass(frozen=True)
class Prices:
    """One entry a node. The steps of single periods allow any price from `low` to `high`.

    `surplus_eur` is what each order gains beyond its steps' prices and its fixed term.
    """

    price: Floats
    low: Floats
    high: Floats
    surplus_eur: Floats


def _ranges(program: Program, could_rise: Flags, could_fall: Flags) -> tuple[Floats, Floats]:
    """A sale that could rise caps its node's price, and one that could fall is a floor to it."""
    balance, periods = program.balance.matrix.tocsc(), program.market.periods
    single = _single_period(program)
    entry = balance.indptr[:-1][single]
    node, weight = balance.indices[entry], balance.data[entry]
    price = np.round(program.cost[single] / weight, 7)
    rise, fall = could_rise[single], could_fall[single]
    floors, caps = np.where(weight > 0, fall, rise), np.where(weight > 0, rise, fall)
    low, high = np.full(2 * periods, -np.inf), np.full(2 * periods, np.inf)
    np.maximum.at(low, node[floors], price[floors])
    np.minimum.at(high, node[caps], price[caps])

    # A zone that could receive more is no dearer than the other.
    first, second = np.arange(periods), np.arange(periods, 2 * periods)
    for could, receiver, sender in ((could_rise, second, first), (could_fall, first, second)):
        cheaper, dearer = receiver[could[program.link]], sender[could[program.link]]
        low[dearer] = np.maximum(low[dearer], low[cheaper])
        high[cheaper] = np.minimum(high[cheaper], high[dearer])
    return low, np.maximum(low, high)


def _single_period(program: Program) -> Flags:
    """The columns that trade at one node, and answer to nothing but its price."""
    single: Flags = (program.balance.matrix.getnnz(axis=0) == 1) & (
        program.groups.matrix.getnnz(axis=0) == 0
    )
    return single


def _surplus(program: Program, values: Floats, accepted: Flags) -> tuple[sparse.csr_matrix, Floats]:
    """Each order's surplus is `income @ prices - cost`."""
    market, steps = program.market, program.market.steps
    held = np.flatnonzero(steps.order != NONE)
    sold_mwh = (steps.sign * (program.power @ values) * market.step_hours)[held]
    order, count = steps.order[held], program.binaries
    income = matrix_of(sold_mwh, order, market.node[held], count, 2 * market.periods)
    cost = np.bincount(order, sold_mwh * steps.price[held], count)
    return income, cost + market.orders.fixed_eur * accepted


def find_prices(program: Program, values: Floats, accepted: Flags) -> Prices | None:
    """If no prices spare every order, some have a negative surplus. None if the solver fails."""
    least, most = program.bounds(accepted)
    could_rise, could_fall = values < most - TOLERANCE_MW, values > least + TOLERANCE_MW
    low, high = _ranges(program, could_rise, could_fall)
    ends = np.array([low, high])
    known = np.isfinite(ends)
    middle = np.where(known, ends, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)

    # The unknowns are each price's rise and fall from the middle, and the rent of each full group.
    full = program.groups.matrix @ values > 1 - TOLERANCE_MW
    rents = program.groups.matrix[full].T.tocsr()
    spanning = (could_rise | could_fall) & ~_single_period(program)
    gain = program.balance.matrix.T.tocsr()[spanning]
    needed = program.cost[spanning] - gain @ middle
    optimality = Rows(
        sparse.hstack([gain, -gain, -rents[spanning]], "csr"),
        np.where(could_fall[spanning], needed, -np.inf),
        np.where(could_rise[spanning], needed, np.inf),
    )
    income, cost = _surplus(program, values, accepted)
    no_rents = sparse.csr_matrix((program.binaries, rents.shape[1]))
    no_loss = Rows.at_most(
        sparse.hstack([-income, income, no_rents], "csr"), income @ middle - cost
    )
    nodes = len(middle)
    distance = np.append(np.ones(2 * nodes), np.zeros(rents.shape[1]))
    reach = np.concatenate([high - middle, middle - low, np.full(rents.shape[1], np.inf)])
    for rows in ([optimality, no_loss], [optimality]):
        moves = minimise(distance, np.zeros(len(reach)), reach, rows).values
        if moves is not None:
            price = middle + moves[:nodes] - moves[nodes : 2 * nodes]
            return Prices(np.round(price, 7) + 0.0, low, high, income @ price - cost)
    return None
