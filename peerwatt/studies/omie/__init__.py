"""OMIE's day-ahead market. `market.open_omie` is the way in."""
