"""Genotype files in, one stream of filtered blocks out."""
