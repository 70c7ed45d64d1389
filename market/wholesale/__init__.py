"""The day-ahead auction: the price that its curves imply, what-ifs, and clearing it from its bids.

Prices are in EUR/MWh. Quantities are mean power over a period, in MW, and never negative.
"""
