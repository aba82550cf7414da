"""ScoreBatch, the scan's only input, and how one is made from genotypes."""
