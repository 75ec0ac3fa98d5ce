"""Sources of simulated samples, with the truth behind them."""
