"""Running the engine over files and over the archive."""
