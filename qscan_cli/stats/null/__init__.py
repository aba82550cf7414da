"""The null hypothesis: models of a trait without genotypes, and draws from them."""
