"""Primary frequency regulation. `study` simulates; `settings` stays light for live agents."""
