"""An agent of the bilateral market. `trader.py` opens with the protocol's rules."""
