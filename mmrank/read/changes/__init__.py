"""Reads the files of an update as the source of its store was read."""
