"""PLINK 2 and PLINK 1 files."""
