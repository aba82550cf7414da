"""Places in the genome that the user names: genes, BED intervals and lists of variants."""
