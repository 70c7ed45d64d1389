"""The long-running agent and broker, and the commands that look at them.

A host's bundle installs only what these modules import, so they keep clear of pandas and the rest.
"""
