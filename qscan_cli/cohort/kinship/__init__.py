"""The files of --kinship, and the related pairs that they name."""
