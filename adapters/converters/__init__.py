"""Sets and models of other libraries, and the exact and outer polytopes behind them."""
