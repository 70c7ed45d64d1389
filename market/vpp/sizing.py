"""How much PV and battery a home needs, from its mean daily use."""

import math
from collections.abc import Sequence


def panel_count(
    daily_kwh: float, peak_sun_hours: float, panel_kw: float = 0.3, system_efficiency: float = 0.9
) -> int:
    """The fewest panels whose mean daily output covers the use.

    `peak_sun_hours` is the mean daily irradiation on the panels, in kWh/m².
    """
    return math.ceil(round(daily_kwh / (panel_kw * system_efficiency * peak_sun_hours), 9))


def battery_kwh(
    daily_kwh: float, autonomy_days: float = 0.25, depth_of_discharge: float = 0.45
) -> float:
    return daily_kwh * autonomy_days / depth_of_discharge


def nearest_model_kwh(needed_kwh: float, models_kwh: Sequence[float]) -> float:
    """The size on sale that is nearest the need. A larger need stacks the largest model."""
    if needed_kwh <= 0:
        return 0.0
    stacked_kwh = needed_kwh // max(models_kwh) * max(models_kwh)
    sizes = [stacked_kwh + kwh for kwh in (0.0, *models_kwh) if stacked_kwh + kwh > 0]
    return min(sizes, key=lambda kwh: (abs(kwh - needed_kwh), -kwh))


def contracted_kw(peak_kw: float, margin: float = 0.1) -> float:
    """A peak with its margin, rounded up to the 0.1 kW in which power is contracted."""
    return max(math.ceil(round(peak_kw * (1 + margin) * 10, 6)), 1) / 10
