"""`qscan background`: each trait's common signals, and the score that sums them up."""
