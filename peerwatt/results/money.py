"""Amounts of money as text. Apart from `formatting`, since `peerwatt run` does without numpy."""

from peerwatt.market.tariffs.money import round_cents
from peerwatt.results.formatting import fixed


def money(amount: float, decimals: int = 2) -> str:
    """A half goes away from zero, as on an invoice, and zero has no sign."""
    scale = 10.0 ** (decimals - 2)
    return fixed(float(round_cents(amount * scale)) / scale, decimals)
