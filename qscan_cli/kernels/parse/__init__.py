"""Loops that turn a file's bytes into carriers."""
