"""What every layer needs: errors, limits, the log, memory, intervals, variants and settings."""
