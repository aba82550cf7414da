"""qscan. The command line and its files are the interface; every Python module is internal."""

__version__ = "1.2.0"
