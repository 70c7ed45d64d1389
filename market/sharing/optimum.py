"""The coefficients that cost the members least.

Hours are sorted into cells, and all hours of a cell have the same coefficients. A member's month
costs the greater of two convex functions of them: its energy less all its surplus, or its tolls.
As one linear program that has a column for every member and hour, which is too slow. So each round
replaces the functions by their chords, one step either side of the coefficients so far, and solves
that far smaller program. Chords lie above a convex function, so no round raises the cost or
breaks a limit. Steps shrink as the coefficients settle.

Simplex time grows faster than the program, so with many members and cells each round deals the
members into new teams, and coefficients move within a team.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from peerwatt.market.community.program import Bounds
from peerwatt.market.community.solvers import LinearSolver
from peerwatt.market.sharing.settlement import Roof
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import Indices

_MAX_ROUNDS = 80
_FIRST_STEP = 0.4  # of a member's usual share
_GROW, _SHRINK = 2.0, 0.6
_TEAM_COEFFICIENTS = 3000
_SMALLEST_TEAM = 12
_SETTLED_ROUNDS = 4
_SETTLED_GAIN = 1e-5  # of the cost without the roof
_SETTLED_STEP = 5e-3  # of an equal share
_SMALLEST_STEP = 1e-9
# For each euro above a member's limit. Far more than the others could gain by it.
_PENALTY = 1e4
# EUR for each kWh moved, so that coefficients stay where moving gains nothing.
_INERTIA = 1e-6
_COST_UNIT = 1e6  # keeps the solver's costs near 1


class _Costs(NamedTuple):
    """EUR with all surplus credited, and of the tolls alone. Each has a row for each member."""

    net: Floats
    tolls: Floats


class _Groups:
    """The sunny hours, grouped so that a group lies in one cell and in one month of everybody's."""

    def __init__(self, roof: Roof, cell: Indices) -> None:
        sunny = (roof.generation_kwh > 0) & roof.settled.any(axis=0)
        block = np.append(0, np.diff(roof.month, axis=1).any(axis=0).cumsum())
        hours = np.flatnonzero(sunny)
        hours = hours[np.lexsort((block[hours], cell[hours]))]
        self._starts = np.flatnonzero(
            np.diff(cell[hours], prepend=-1) | np.diff(block[hours], prepend=-1)
        )
        firsts = hours[self._starts]
        self.cell = cell[firsts]
        self.month = roof.month[:, firsts]
        self._cell_of_hour = cell[hours]
        self._generation = roof.generation_kwh[hours]
        self._consumed = roof.consumed_kwh.take(hours, axis=1)
        buy, sell, tolls = (
            (price * roof.settled).take(hours, axis=1)
            for price in (roof.buy_price, roof.sell_price, roof.tolls)
        )
        # Surplus that is worth more than what is bought would make the cost concave.
        sell = np.minimum(sell, buy)
        self._spread, self._tolls = buy - sell, tolls
        self._sold_load = self._add(sell * self._consumed)
        self._sold_roof = self._add(sell * self._generation)
        dark_kwh = roof.consumed_kwh * ~sunny
        self._dark = _Costs(
            roof.by_month(dark_kwh * roof.buy_price),
            roof.by_month(dark_kwh * roof.tolls),
        )

    def _add(self, hourly: Floats) -> Floats:
        return np.add.reduceat(hourly, self._starts, axis=1)

    def costs(self, shares: Floats) -> _Costs:
        allotted = shares.take(self._cell_of_hour, axis=1) * self._generation
        bought = np.maximum(self._consumed - allotted, 0.0)
        balance = self._sold_load - self._sold_roof * shares[:, self.cell]
        return _Costs(self._add(bought * self._spread) + balance, self._add(bought * self._tolls))

    def monthly(self, costs: _Costs) -> _Costs:
        """By month, with the dark hours added."""
        totals = _Costs(self._dark.net.copy(), self._dark.tolls.copy())
        for total, sunny in zip(totals, costs, strict=True):
            np.add.at(total, (np.arange(len(total))[:, None], self.month), sunny)
        return totals


def best_shares(
    roof: Roof, cell: Indices, start: Floats, limit_eur: Floats | None = None
) -> Floats:
    """Coefficients with a row for each member and a column for each cell, like `start`.

    A coefficient moves only where its member has settled hours with sun. `limit_eur` is the most
    that each member may pay; where that cannot be, the excess is as small as possible.
    """
    members, cells = start.shape
    sun_kwh = np.array(
        [np.bincount(cell, roof.generation_kwh * on, cells) for on in roof.settled], dtype=float
    )
    free = sun_kwh > 0
    if not (free.sum(axis=0) > 1).any():
        return start
    groups = _Groups(roof, cell)
    teams = max(1, min(int(free.sum()) // _TEAM_COEFFICIENTS, members // _SMALLEST_TEAM))
    dealer = np.random.default_rng(0)
    enough_eur = _SETTLED_GAIN * np.abs(roof.by_month(roof.consumed_kwh * roof.buy_price)).sum()
    shares, heading = start, np.zeros_like(start)
    step = _FIRST_STEP * (start + 1 / members) / 2 * free
    history = [np.inf] * _SETTLED_ROUNDS
    for _ in range(_MAX_ROUNDS):
        program = _Round(groups, shares, step, sun_kwh, limit_eur)
        history.append(program.objective_eur)
        if (
            history[-1 - _SETTLED_ROUNDS] - history[-1] <= enough_eur
            and np.median(step[free]) * members < _SETTLED_STEP
        ):
            break
        move = np.zeros_like(shares)
        for team in np.array_split(dealer.permutation(members), teams):
            move[team] = program.best_move(team)
        shares = np.maximum(shares + move, 0.0)
        # A coefficient that took its whole step, and did not turn back, has further to go.
        whole = np.sign(move) * (np.abs(move) > 0.99 * step)
        factor = np.select(
            [whole * heading > 0, np.abs(whole) > np.abs(heading)], [_GROW, 1], _SHRINK
        )
        step, heading = np.clip(step * factor, _SMALLEST_STEP, 1) * free, whole
    return shares


@lru_cache(maxsize=4)
def _sums(members: int, months: int, cells: int) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Matrices that add up each member's months, and each cell's rises less its falls."""
    return (
        sparse.kron(sparse.eye(members), np.ones((1, months)), "csr"),
        sparse.kron(np.tile([[1.0, -1.0]], members), sparse.eye(cells), "csr"),
    )


class _Round:
    """The chords around some coefficients. Columns are their rises and falls, in usual steps."""

    def __init__(
        self,
        groups: _Groups,
        shares: Floats,
        step: Floats,
        sun_kwh: Floats,
        limit_eur: Floats | None,
    ) -> None:
        self._groups, self._sun_kwh = groups, sun_kwh
        self._unit = float(step[step > 0].mean())
        self._reach = np.stack([step, np.minimum(step, shares)], axis=1)
        here = groups.costs(shares)
        up, down = groups.costs(shares + step), groups.costs(shares - self._reach[:, 1])
        length = np.maximum(self._reach, _SMALLEST_STEP)[:, :, groups.cell]
        self._net = np.stack([up.net - here.net, down.net - here.net], axis=1) / length
        self._tolls = np.stack([up.tolls - here.tolls, down.tolls - here.tolls], axis=1) / length
        monthly = groups.monthly(here)
        self._lost_eur = monthly.tolls - monthly.net  # negative below the cap
        paid_eur = np.maximum(monthly.net, monthly.tolls).sum(axis=1)
        self._room_eur = None if limit_eur is None else limit_eur - paid_eur
        excess_eur = 0.0 if self._room_eur is None else np.maximum(-self._room_eur, 0).sum()
        self.objective_eur = float(paid_eur.sum() + _PENALTY * excess_eur)

    def _by_month(self, slopes: Floats, team: Indices) -> sparse.csr_matrix:
        """A row for each month of each member in turn."""
        months, cells = self._lost_eur.shape[1], self._reach.shape[2]
        member = np.arange(len(team))[:, None, None]
        rows, columns = np.broadcast_arrays(
            member * months + self._groups.month[team, None],
            (member * 2 + np.arange(2)[:, None]) * cells + self._groups.cell,
        )
        shape = len(team) * months, len(team) * 2 * cells
        return sparse.csr_matrix((slopes[team].ravel(), (rows.ravel(), columns.ravel())), shape)

    def best_move(self, team: Indices) -> Floats:
        members, _, cells = self._reach[team].shape
        upper = self._reach[team].ravel() / self._unit
        net = self._by_month(self._net, team)
        lost = self._by_month(self._tolls, team) - net
        lost_now = self._lost_eur[team].ravel() / self._unit
        # Only a month that may reach or leave its cap in this round needs a row of its own.
        capped = lost_now + lost.minimum(0) @ upper >= 0
        near = np.flatnonzero(~capped & (lost_now + lost.maximum(0) @ upper > 0))
        owner, balance = _sums(members, self._lost_eur.shape[1], cells)
        paid = owner @ (net + sparse.diags(capped.astype(float)) @ lost)
        each = sparse.eye(len(near))
        blocks = [[balance, None, None], [lost[near], -each, each]]
        right_side = [np.zeros(cells), -lost_now[near]]
        inertia = _INERTIA * np.tile(self._sun_kwh[team], 2).ravel()
        costs = [np.ones(members) @ paid + inertia, np.ones(len(near)), np.zeros(len(near))]
        if self._room_eur is not None:
            each = sparse.eye(members)
            blocks = [[*row, None, None] for row in blocks]
            blocks.append([paid, owner[:, near], None, each, -each])
            lost_so_far = owner[:, near] @ np.maximum(lost_now[near], 0)
            right_side.append(self._room_eur[team] / self._unit + lost_so_far)
            costs += [np.zeros(members), np.full(members, _PENALTY)]
        matrix = sparse.bmat(blocks, "csc")
        moves = np.flatnonzero(upper > 0)
        slacks = np.arange(len(upper), matrix.shape[1])
        limits = np.append(upper[moves], np.full(len(slacks), np.inf))
        kept = np.append(moves, slacks)
        found = np.zeros(matrix.shape[1])
        solution = LinearSolver(matrix[:, kept]).solve(
            np.concatenate(costs)[kept] / _COST_UNIT,
            Bounds(np.zeros(len(kept)), limits, np.concatenate(right_side)),
            np.inf,
        )
        # Staying put is always allowed, and the next round's program differs.
        if solution is not None:
            found[kept] = solution
        change = found[: len(upper)].reshape(members, 2, cells)
        return np.asarray((change[:, 0] - change[:, 1]) * self._unit)
