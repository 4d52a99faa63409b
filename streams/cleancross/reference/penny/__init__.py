"""Penny Interval Program membership, EDGX 21.5(e)."""
