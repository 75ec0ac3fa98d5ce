"""Built-in scenarios: simulated samples, with the truth behind them. Start with `scenario`."""
