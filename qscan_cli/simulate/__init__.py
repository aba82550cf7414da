"""Cohorts with known signal regions."""
