"""The topics between one agent and its equipment."""

from dataclasses import dataclass

from peerwatt.broker.topics import Topics


@dataclass(frozen=True)
class EquipmentTopics:
    market: str
    agent: str

    @property
    def root(self) -> str:
        return f"{Topics(self.market).root}/equipment/{self.agent}"

    @property
    def readings(self) -> str:
        """Several readings in one JSON object."""
        return f"{self.root}/readings"

    def reading(self, name: str) -> str:
        return f"{self.readings}/{name}"

    @property
    def setpoint(self) -> str:
        """The whole setpoint as JSON."""
        return f"{self.root}/setpoint"

    def setpoint_value(self, name: str) -> str:
        return f"{self.setpoint}/{name}"

    @property
    def availability(self) -> str:
        return f"{self.root}/availability"

    @property
    def private_discovery_prefix(self) -> str:
        """On a shared broker, a common prefix would let one agent add entities to every home."""
        return f"{self.root}/discovery"
