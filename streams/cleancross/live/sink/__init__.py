"""The sink: the tape and the results into the store."""
