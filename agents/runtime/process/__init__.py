"""The `swarm` runtime: a state machine driven by asyncio, over a real network."""
