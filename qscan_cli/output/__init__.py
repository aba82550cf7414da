"""The saved scan, tables, BED and plots. They format, and compute nothing."""
