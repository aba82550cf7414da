"""Trait and covariate tables, sample matching and the design matrix."""
