"""The studies around the market, one package each."""
