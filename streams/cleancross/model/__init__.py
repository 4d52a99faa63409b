"""Events, prices, times, series and findings: plain values with no behaviour of the market."""
