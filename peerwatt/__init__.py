"""peerwatt: a peer-to-peer energy market and the studies around it."""

__version__ = "0.1.0"
