"""The processor: the tape through the engine, to findings and alerts."""
