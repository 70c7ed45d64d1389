"""What the frequency study found."""

from dataclasses import dataclass

from peerwatt.studies.frequency.events import Event
from peerwatt.studies.frequency.response import Response


@dataclass(frozen=True)
class FrequencyOutcome:
    name: str
    power_unit: str
    nominal_hz: float
    interval: int
    price: float
    seconds: float
    step_seconds: float
    events: list[Event]
    controls: dict[str, Response]
    notes: list[str]

    @property
    def ok(self) -> bool:
        """Whether the system survives under some control."""
        return any(one.outcome != "collapsed" for one in self.controls.values())
