"""Where and how a scan runs: threads, chunks, Dask, and fitting it into memory."""
