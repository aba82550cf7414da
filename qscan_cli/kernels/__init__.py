"""The numba loops, and nothing else."""
