"""A battery's charge equation, for every model that has a battery.

A flow is energy at the terminals, positive when charging. It is in the unit of the stored energy,
whichever that is. This module needs no numpy, which bilateral agents do without.
"""

from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Energy = TypeVar("Energy", float, "NDArray[np.float64]")


class ChargeEquation:
    """A base for any store that has these two efficiencies."""

    charge_efficiency: float
    discharge_efficiency: float

    def stored_after(self, stored: float, flow: float) -> float:
        if flow > 0:
            return stored + flow * self.charge_efficiency
        return stored + flow / self.discharge_efficiency

    def net_stored(self, charge: Energy, discharge: Energy) -> Energy:
        """The change in stored energy when flows go both ways. Neither is negative."""
        return charge * self.charge_efficiency - discharge / self.discharge_efficiency

    def flow_for(self, change: float) -> float:
        """The flow that changes the stored energy by this much."""
        if change > 0:
            return change / self.charge_efficiency
        return change * self.discharge_efficiency

    def flow_limits(self, stock: float, room: float) -> tuple[float, float]:
        """The least and most flow, with so much stored above the floor and free below the ceiling.

        A store that is beyond a limit may not go further, and need not come back.
        """
        return self.flow_for(-max(stock, 0.0)), self.flow_for(max(room, 0.0))
