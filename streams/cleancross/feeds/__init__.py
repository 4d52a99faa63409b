"""Users' files, FIX logs and vendors' downloads, read as batches of events."""
