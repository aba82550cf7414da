"""The values of --annotate and --mask, from INFO, tables and BED files."""
