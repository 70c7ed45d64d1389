"""A meter's exports, where its file is given as a load.

A meter sees only what a home's own generation leaves over, both ways. So its exports are the least
that the home generated, and any generation beyond them was used at home, on top of the imports.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from peerwatt.files.series import TimeSeries

    Floats = NDArray[np.float64]


def exports_of(meter: "TimeSeries") -> "TimeSeries | None":
    """None if it never exported: generation given with such a meter is new, and adds to it."""
    exports = meter.extras.get("export_kwh")
    if exports is None or not exports.any():
        return None
    return replace(meter, values=exports.abs().fillna(0.0), extras={})


def behind_the_meter(
    imports: "Floats", exports: "Floats", generation: "Floats"
) -> "tuple[Floats, Floats]":
    """The load and the generation whose difference is what the meter read."""
    generation = generation.clip(min=exports)
    return imports + (generation - exports), generation


def exports_note(file: str, with_generation: bool) -> str:
    if not with_generation:
        return f"{file}: its exports are taken as the home's generation."
    return (
        f"{file}: it has exports, so the generation given with it is taken to be behind that "
        "meter already, and is not counted twice."
    )
