"""Readers of the files that OMIE publishes: bid curves, prices and the unit list."""
