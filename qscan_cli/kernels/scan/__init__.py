"""Loops that turn carriers into scores, statistics and p-values."""
