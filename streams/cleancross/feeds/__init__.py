"""Files and simulated days, as batches of events."""
