"""Streaming surveillance of crosses in US listed options."""
