"""Home Assistant's MQTT discovery: one retained message for each entity of an agent's device."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from peerwatt.agents.equipment.topics import EquipmentTopics

_LABELS = {"pv": "PV", "ev": "EV"}


class Discovery(NamedTuple):
    prefix: str
    version: str
    price_unit: str


def discovery_messages(
    discovery: Discovery,
    topics: EquipmentTopics,
    devices: Sequence[str],
    power_unit: str,
    expire_seconds: int,
) -> dict[str, bytes]:
    """Each discovery topic, with its payload."""
    node = f"peerwatt_{topics.market}_{topics.agent}"
    power = {
        "device_class": "power",
        "state_class": "measurement",
        "unit_of_measurement": power_unit,
    }
    entities: dict[tuple[str, str], dict[str, Any]] = {
        ("sensor", "power"): {
            "name": "Power setpoint",
            "value_template": "{{ value_json.power }}",
            **power,
        },
        # The `monetary` class is for amounts of money, which a price for each kWh is not.
        ("sensor", "price"): {
            "name": "Price",
            "value_template": "{{ value_json.price }}",
            "state_class": "measurement",
            "unit_of_measurement": discovery.price_unit,
        },
        ("binary_sensor", "safe"): {
            "name": "Safe setpoint",
            "value_template": "{{ 'ON' if value_json.safe else 'OFF' }}",
            "device_class": "problem",
        },
    }
    for device in devices:
        kind, _, number = device.partition("_")
        label = f"{_LABELS.get(kind, kind.capitalize())} {number}".strip()
        entities["sensor", device] = {
            "name": f"{label} setpoint",
            "value_template": f"{{{{ value_json.devices.{device} }}}}",
            **power,
        }
    shared = {
        "state_topic": topics.setpoint,
        "availability_topic": topics.availability,
        "expire_after": expire_seconds,
        "device": {
            "identifiers": [node],
            "name": f"peerwatt {topics.agent}",
            "model": f"Agent of {topics.market}",
            "sw_version": discovery.version,
        },
        "origin": {"name": "peerwatt", "sw_version": discovery.version},
    }
    return {
        f"{discovery.prefix}/{component}/{node}/{name}/config": json.dumps(
            {**entity, "unique_id": f"{node}_{name}", **shared}
        ).encode()
        for (component, name), entity in entities.items()
    }
