"""The sequencer: input topics to one ordered tape for each partition."""
