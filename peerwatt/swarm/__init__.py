"""The launcher of a swarm on this machine. It starts and watches; it has no part in the market."""
