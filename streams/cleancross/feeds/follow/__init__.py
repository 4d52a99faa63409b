"""Following files as they grow, rotate and appear, for `publish --follow`."""
