"""PV output from a PVGIS typical year's weather, through pvlib."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from peerwatt.errors import InputError
from peerwatt.files.numbers import Floats
from peerwatt.files.series.settings import Settings
from peerwatt.files.wording import setting

DEFAULT_TILT = 35.0
DEFAULT_LOSSES_PERCENT = 14.0  # PVGIS's default
_ALBEDO = 0.2
_POWER_PER_KELVIN = -0.004  # crystalline silicon


def model_output(
    weather: "Callable[[str], pd.Series[float]]",
    latitude: float,
    longitude: float,
    offset_hours: float,
    settings: Settings,
) -> tuple[Floats, list[str]]:
    """kWh in each hour, and a note on each default used.

    Perez sky, Martin-Ruiz reflection, Faiman module temperature and PVWatts power. Azimuth is
    PVGIS's: 0 faces south, -90 east. Irradiance was sampled `offset_hours` into each hour.
    """
    try:
        import pvlib
    except ImportError:
        raise InputError(
            "a typical year holds weather, and turning it into PV output needs pvlib. "
            "Install it with: pip install 'peerwatt[pv]'"
        ) from None

    defaults = {
        "kwp": 1.0,
        "tilt": DEFAULT_TILT,
        "azimuth": 0.0 if latitude >= 0 else 180.0,
        "losses_percent": DEFAULT_LOSSES_PERCENT,
    }
    given = settings.model_dump(include=set(defaults), exclude_none=True)
    kwp, tilt, azimuth, losses_percent = (defaults | given).values()
    assumed = [setting(key, int(value)) for key, value in defaults.items() if key not in given]

    horizontal = weather("G(h)")
    beam, diffuse, air, wind = (weather(n).to_numpy() for n in ("Gb(n)", "Gd(h)", "T2m", "WS10m"))
    times = pd.DatetimeIndex(horizontal.index) + pd.Timedelta(hours=offset_hours)
    sun = pvlib.solarposition.get_solarposition(times, latitude, longitude)
    angles = (tilt, azimuth + 180, sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy())
    with np.errstate(invalid="ignore", divide="ignore"):
        plane = pvlib.irradiance.get_total_irradiance(
            *angles,
            beam,
            horizontal.to_numpy(),
            diffuse,
            dni_extra=pvlib.irradiance.get_extra_radiation(times).to_numpy(),
            albedo=_ALBEDO,
            model="perez",
        )
    direct, scattered = (np.nan_to_num(plane[key]) for key in ("poa_direct", "poa_diffuse"))
    absorbed = direct * pvlib.iam.martin_ruiz(pvlib.irradiance.aoi(*angles))
    # The one angle of incidence that stands for the whole sky (Brandemuehl and Beckman).
    absorbed += scattered * pvlib.iam.martin_ruiz(59.7 - 0.1388 * tilt + 0.001497 * tilt**2)
    module = pvlib.temperature.faiman(direct + scattered, air, wind)
    power_kw = pvlib.pvsystem.pvwatts_dc(absorbed, module, kwp, _POWER_PER_KELVIN)
    energy = np.maximum(power_kw * (1 - losses_percent / 100), 0.0)
    energy[np.isnan(horizontal.to_numpy() + beam + diffuse)] = np.nan
    return energy, [f"The PV model assumed {', '.join(assumed)}."] if assumed else []
