"""The web console: HTTP over `investigation`."""
