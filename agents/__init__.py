"""Participants: their protocols, journals, processes and local control."""
