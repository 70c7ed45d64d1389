"""A community as a virtual power plant: whether PV, batteries and pooling pay."""

from peerwatt.studies.vpp.result import VppResult
from peerwatt.studies.vpp.running import run_vpp

__all__ = ["VppResult", "run_vpp"]
