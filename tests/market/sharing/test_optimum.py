"""The optimum against the whole linear program, with a column for every member and hour."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from peerwatt.market.sharing import optimum
from peerwatt.market.sharing.settlement import Roof, settle


def random_roof(seed, members=5, days=12):
    """Roofs from small to far too large, with tolls, absences and different billing days."""
    random, hours = np.random.default_rng(seed), np.arange(days * 24)
    sun = np.maximum(np.sin((hours % 24 - 6) / 12 * np.pi), 0) * random.uniform(0.2, 1, len(hours))
    shape = members, len(hours)
    buy = random.uniform(0.1, 0.3, shape)
    return Roof(
        sun * members * (0.5, 2, 6)[seed % 3],
        random.gamma(1.5, 0.3, shape) * random.uniform(0.1, 2, (members, 1)),
        random.random(shape) > 0.05,
        buy,
        buy * random.uniform(0, 0.6, shape),
        buy * random.choice([0, 0.4], (members, 1)),
        (hours + 24 * random.integers(0, 3, (members, 1))) // (24 * 5),
    )


def whole_program(roof, cell, limit=None):
    """Columns: coefficients, kWh bought, kWh spilled, and each invoice's credit."""
    members, hours = roof.consumed_kwh.shape
    cells, size, invoices = cell.max() + 1, members * hours, members * roof.months
    member, hour = np.divmod(np.arange(size), hours)
    eye = sparse.eye(size)

    def by_invoice(price):
        rows = member * roof.months + roof.month.ravel()
        values = (price * roof.settled).ravel()
        return sparse.csr_matrix((values, (rows, np.arange(size))), (invoices, size))

    allotted = sparse.csr_matrix(
        (roof.generation_kwh[hour], (np.arange(size), member * cells + cell[hour])),
        (size, members * cells),
    )
    ones, credit = sparse.hstack([sparse.eye(cells)] * members), sparse.eye(invoices)
    owner = sparse.kron(sparse.eye(members), np.ones((1, roof.months)))
    rows = sparse.bmat(
        [
            [allotted, eye, -eye, None],
            [ones, None, None, None],
            [None, None, -by_invoice(roof.sell_price), credit],
            [None, -by_invoice(roof.buy_price - roof.tolls), None, credit],
            [None, owner @ by_invoice(roof.buy_price), None, -owner],
        ],
        "csr",
    )
    equal = size + cells
    upper = np.append(np.zeros(2 * invoices), np.full(members, 1e9) if limit is None else limit)
    needs = np.append(roof.consumed_kwh.ravel(), np.ones(cells))
    solved = linprog(np.ones(members) @ rows[-members:], rows[equal:], upper, rows[:equal], needs)
    assert solved.status == 0
    return solved.fun


def costs(roof, shares):
    return settle(roof, shares).energy_cost.sum(axis=1)


@pytest.mark.parametrize("no_loss", [False, True])
@pytest.mark.parametrize("cells", [1, 4])
@pytest.mark.parametrize("seed", range(2, 8))
def test_the_cost_is_that_of_the_whole_program(seed, cells, no_loss):
    roof = random_roof(seed)
    cell = np.arange(len(roof.generation_kwh)) % cells
    start = np.full((5, cells), 0.2)
    limit = costs(roof, start[:, cell]) if no_loss else None
    shares = optimum.best_shares(roof, cell, start, limit)
    assert shares.min() >= 0 and shares.sum(axis=0) == pytest.approx(1, abs=1e-7)
    found = costs(roof, shares[:, cell])
    assert found.sum() == pytest.approx(whole_program(roof, cell, limit), abs=0.005)
    assert limit is None or (found <= limit + 1e-6).all()


def test_teams_come_near_the_optimum(monkeypatch):
    monkeypatch.setattr(optimum, "_TEAM_COEFFICIENTS", 1)
    roof = random_roof(1, members=24, days=6)
    cell = np.arange(len(roof.generation_kwh)) % 2
    shares = optimum.best_shares(roof, cell, np.full((24, 2), 1 / 24))
    assert costs(roof, shares[:, cell]).sum() == pytest.approx(whole_program(roof, cell), rel=1e-4)


def test_a_month_worked_by_hand():
    def row(*values):
        return np.array([values, values], dtype=float)

    roof = Roof(
        np.array([0.0, 20.0]),
        np.array([[1.0, 1.0], [10.0, 12.0]]),
        row(1, 1) > 0,
        row(0.2, 0.2),
        row(0.05, 0.05),
        row(0.08, 0.08),
        row(0, 0).astype(int),
    )
    accounts = settle(roof, row(0.5, 0.5))
    # The first spills 9 kWh worth 0.45, against an energy of 0.20 of which 0.08 is tolls.
    assert accounts.energy_cost.ravel() == pytest.approx([0.08, 2.4])
    assert accounts.surplus_lost.ravel() == pytest.approx([0.33, 0])
    assert accounts.self_consumed_kwh.ravel() == pytest.approx([1, 10])
