"""Scenarios of the bilateral market, and fault plans."""

from peerwatt.scenario.load import load_scenario
from peerwatt.scenario.model import Scenario

__all__ = ["Scenario", "load_scenario"]
