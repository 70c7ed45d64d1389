"""A shared roof: from the meter files of its members to their statements."""
