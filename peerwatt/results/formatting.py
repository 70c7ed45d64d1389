"""Numbers and names as tables show them."""

import math
from collections.abc import Sequence


def number(value: float | None) -> str:
    """Six digits, for a figure whose scale is not known."""
    if value is None:
        return "-"
    return f"{value:,.1f}" if abs(value) >= 1e5 else f"{value:z.6g}"


def fixed(value: float | None, decimals: int) -> str:
    return "-" if value is None or not math.isfinite(value) else f"{value:z,.{decimals}f}"


def listing(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
