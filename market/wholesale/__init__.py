"""Day-ahead auction curves: the price they imply, and clearing them again after a change.

Prices are in EUR/MWh. Quantities are mean power over a period, in MW, and never negative.
"""
