"""Coefficients that are worked out from readings."""

from collections.abc import Collection

import numpy as np

from peerwatt.market.community.coefficients import MILLION
from peerwatt.market.sharing.coefficients import PATTERN_CELLS, Coefficients, Hours, PatternPart
from peerwatt.market.sharing.optimum import best_shares
from peerwatt.market.sharing.settlement import Roof, settle
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import Indices

HALF_A_CENT = 0.005


def mean_consumption_kwh(roof: Roof) -> Floats:
    """In a settled hour, so that joining late or losing readings costs nobody their share.

    A member with no reading at all is taken to be an average one.
    """
    hours = roof.settled.sum(axis=1)
    means = (roof.consumed_kwh * roof.settled).sum(axis=1) / np.maximum(hours, 1)
    return np.asarray(np.where(hours > 0, means, means[hours > 0].mean()))


def hindsight_shares(roof: Roof) -> Floats:
    """By each hour's own consumption, which nobody knows when the coefficients are signed."""
    used = roof.consumed_kwh * roof.settled
    weights = np.where(used.any(axis=0), used, roof.settled)
    total = weights.sum(axis=0)
    return np.asarray(weights / np.where(total > 0, total, 1))


def fit(
    roof: Roof,
    hours: Hours,
    pattern: Collection[PatternPart],
    start: Coefficients,
    *,
    no_loss: bool = False,
) -> Coefficients:
    """The cheapest coefficients by a pattern, set anew whenever a member joins or leaves.

    Hours of a kind that the readings lack keep those of `start`. With `no_loss`, nobody pays more
    than under `start`, which is itself the answer if nothing better is found.
    """
    membership = start.membership
    first, last = membership.stretch(hours)[[0, -1]]

    def key_of(other: Hours) -> Indices:
        stretch = np.searchsorted(membership.starts, other.days, "right") - 1
        return np.clip(stretch, first, last) * PATTERN_CELLS + other.pattern(pattern)

    keys, cell = np.unique(key_of(hours), return_inverse=True)
    shares = start.shares(hours)
    sun = roof.generation_kwh + 1e-9
    opening = np.array([np.bincount(cell, row * sun) for row in shares]) / np.bincount(cell, sun)
    usual = start.weights.mean(axis=1, keepdims=True)

    def column_of(other: Hours) -> Indices:
        wanted = key_of(other)
        return np.where(np.isin(wanted, keys), np.searchsorted(keys, wanted), len(keys))

    def cheapest(limit_eur: Floats | None) -> Coefficients:
        found = best_shares(roof, cell, opening, limit_eur)
        return Coefficients(membership, np.hstack([found, usual]), column_of)

    if not no_loss:
        return cheapest(None)
    before_eur = settle(roof, shares).energy_cost.sum(axis=1)
    # Rounding to six decimals must not make a loser, so each is held a millionth to the good.
    # Constant coefficients leave no room for that, and need none: one at its limit stays as it was.
    margin = 1 / MILLION if pattern else 0.0
    fitted = cheapest(settle(roof, shares + margin).energy_cost.sum(axis=1))
    loss_eur = settle(roof, fitted.shares(hours)).energy_cost.sum(axis=1) - before_eur
    return fitted if loss_eur.max() < HALF_A_CENT and loss_eur.sum() < -HALF_A_CENT else start
