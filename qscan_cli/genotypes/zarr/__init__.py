"""VCF Zarr, as bio2zarr writes it."""
