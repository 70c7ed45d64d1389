import json
import re
from dataclasses import replace

import pytest

import peerwatt
from peerwatt.agents.community.entries import Slot
from peerwatt.agents.equipment.discovery import Discovery, discovery_messages
from peerwatt.agents.equipment.plant import HomePlant, TraderPlant
from peerwatt.agents.equipment.topics import EquipmentTopics
from peerwatt.agents.p2p.entries import Outcome
from peerwatt.agents.runtime.journal import MemoryJournal

# From Home Assistant's pages "MQTT" and "MQTT Sensor".
DISCOVERY_TOPIC = r"homeassistant/(sensor|binary_sensor)/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config"
DOCUMENTED_KEYS = {
    *("availability_topic", "device", "device_class", "expire_after", "name", "origin"),
    *("state_class", "state_topic", "unique_id", "unit_of_measurement", "value_template"),
}


def microgrid():
    store = {"kind": "ess", "p_charge": 1, "p_discharge": 1, "value": 0.2, "elasticity": 3}
    assets = [{"kind": "load", "demand": 1}, store, {"kind": "load", "demand": 2}]
    agents = [
        {"id": "G", "kind": "generator", "p_max": 9},
        {"id": "M", "kind": "microgrid", "assets": [*assets, {**store, "capacity": 4}]},
    ]
    return TraderPlant(peerwatt.load_scenario({"agents": agents}).config("M"))


def test_readings_reach_the_right_asset():
    plant = microgrid()
    assert plant.devices == ["load", "battery", "load_2", "battery_2"]
    assert list(plant.readings) == ["demand", "demand_2", "soc"]
    inputs = plant.inputs({"demand_2": 5, "soc": 80}, [None, None, None, 0.1])
    assert inputs == {"assets": [{}, {}, {"demand": 5}, {"soc": 0.8}]}
    assert plant.inputs({}, [None, None, None, 0.1])["assets"][3] == {"soc": 0.1}


def test_a_restarted_agent_recalls_only_an_agreed_setpoint():
    plant, journal = microgrid(), MemoryJournal()
    outcome = Outcome(True, "agreed", -2.25, 0.2, 0, 0, [-1, 0.5, -2, 0.25], [None] * 3 + [0.4])
    journal.write([outcome.record(7)])
    setpoint = plant.recall(7, {}, journal)
    powers = plant.device_powers(setpoint)
    assert (powers.total, powers.devices["battery_2"], setpoint.safe) == (-2.25, 0.25, False)
    journal.write([replace(outcome, committed=False).record(8)])
    assert plant.recall(8, {}, journal) is None
    assert plant.safe(9, {}, journal).power == pytest.approx(0)


def test_a_homes_signs_are_those_of_every_other_agent():
    plant = HomePlant({"timetable": {"step_minutes": 15}, "home": {"battery": {"kwh": 5}}})
    journal = MemoryJournal()
    journal.write([Slot(1, 0.5, 0, 0, 0, {"battery": 0.5}, {"battery": 2}).record(7)])
    charging = plant.device_powers(plant.recall(7, {}, journal))
    assert (charging.total, charging.devices) == (-4, {"battery": -2})
    assert plant.device_powers(plant.safe(8, {}, journal)).devices == {"battery": 0}


def test_discovery_keeps_to_home_assistants_documented_form():
    topics, discovery = (
        EquipmentTopics("my-street", "M"),
        Discovery("homeassistant", "1", "EUR/kWh"),
    )
    messages = discovery_messages(discovery, topics, microgrid().devices, "W", 30)
    configs = [json.loads(payload) for payload in messages.values()]
    assert len({config["unique_id"] for config in configs}) == 7
    for topic, config in zip(messages, configs, strict=True):
        assert re.fullmatch(DISCOVERY_TOPIC, topic)
        assert {"state_topic", "device"} <= config.keys() <= DOCUMENTED_KEYS
        assert config["device"]["identifiers"] == ["peerwatt_my-street_M"]
