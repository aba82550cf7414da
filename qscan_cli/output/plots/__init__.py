"""Figures of a saved scan, in matplotlib, without a display."""
