"""The rulebook: pure checks and the dated tables that they read."""
