"""The saved scan. docs/saved-scan.md specifies it; every released version must stay readable."""
