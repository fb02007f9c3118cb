"""The plan for reading a file, and what it makes of the cells that a decoder finds."""
