"""Running, solving, checking and showing the bilateral market."""
