"""Keeping a number within limits."""


def clip(value: float, low: float, high: float) -> float:
    """Several times quicker than `min` and `max`, which counts in the inner loops."""
    return low if value < low else high if value > high else value
