"""The topics of one market. The last level always names the publisher, which ACLs can enforce."""

import re
from dataclasses import dataclass

# No wildcard, separator, dot or space: the name goes into topics, file names and NATS subjects.
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
NAME_RULE = "1 to 64 letters, digits, '-' or '_', starting with a letter or digit"


def is_name(text: str) -> bool:
    return NAME.fullmatch(text) is not None


@dataclass(frozen=True)
class Topics:
    market: str

    @property
    def root(self) -> str:
        return f"peerwatt/{self.market}"

    def message(self, receiver: str, sender: str) -> str:
        return f"{self.root}/to/{receiver}/{sender}"

    def presence(self, agent: str) -> str:
        return f"{self.root}/presence/{agent}"

    def result(self, agent: str) -> str:
        return f"{self.root}/result/{agent}"

    def telemetry(self, agent: str) -> str:
        return f"{self.root}/telemetry/{agent}"


def publisher(topic: str) -> str:
    return topic.rpartition("/")[2]
