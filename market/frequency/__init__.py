"""The dynamics of synchronous machines."""
