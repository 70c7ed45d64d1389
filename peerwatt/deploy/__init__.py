"""Turn a scenario and a list of hosts into a bundle for each machine."""

from peerwatt.deploy.deployment import Deployment, write_bundles

__all__ = ["Deployment", "write_bundles"]
