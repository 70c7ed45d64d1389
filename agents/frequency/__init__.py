"""Primary frequency control by storage and PV, from local readings alone."""
