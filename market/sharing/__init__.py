"""A shared roof: collective self-consumption under RD 244/2019."""
