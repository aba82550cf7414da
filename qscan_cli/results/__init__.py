"""What a scan yields: tallies, the saved scan, regions, tables and plots."""
