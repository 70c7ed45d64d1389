"""Bundled scenarios and fault plans."""
