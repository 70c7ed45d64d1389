"""The least that a community could pay the grid if one planner ran every device."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from peerwatt.market.community.devices import Floats
from peerwatt.market.community.pricing import grid_cost
from peerwatt.market.community.program import Bounds, Program, Request
from peerwatt.market.community.solvers import LinearSolver


def central_optimum(
    members: Sequence[tuple[Program, Request]],
    buy_price: Floats,
    sell_price: Floats,
    time_limit_s: float = 600.0,
) -> float | None:
    """The day's grid cost in EUR by one linear program, or None if that ran out of time.

    It may split an appliance's run, or charge and discharge at once, so it is a lower bound.
    """
    slots = len(buy_price)
    free = np.zeros(slots)
    nets = []
    for program, _ in members:
        pick = sparse.eye(program.columns, format="csr")
        nets.append(pick[program.bought] - pick[program.sold] + pick[program.over])
    net = sparse.hstack(nets)
    homes = sparse.block_diag([program.matrix for program, _ in members])
    grid = sparse.eye(slots)
    bounds = [program.bounds(request) for program, request in members]
    penalties = [
        program.costs(buy_price, sell_price) * ~np.isin(np.arange(program.columns), traded)
        for program, _ in members
        for traded in [np.concatenate([program.bought, program.sold])]
    ]
    solution = LinearSolver(sparse.bmat([[homes, None, None], [net, -grid, grid]], "csc")).solve(
        np.concatenate([*penalties, buy_price, -sell_price]),
        Bounds(
            np.concatenate([*(part.lower for part in bounds), free, free]),
            np.concatenate([*(part.upper for part in bounds), free + np.inf, free + np.inf]),
            np.concatenate([*(part.right_side for part in bounds), free]),
        ),
        time_limit_s,
    )
    if solution is None:
        return None
    return float(grid_cost(net @ solution[: -2 * slots], buy_price, sell_price).sum())
