"""Set representations and the geometry behind them."""
