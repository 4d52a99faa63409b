"""Individual position files, Cboe 5.6(c)(1)."""
