"""Self-contained HTML: the status page and the backtest report."""
