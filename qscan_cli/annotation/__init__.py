"""What is known of the genome apart from the genotypes."""
