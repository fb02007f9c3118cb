"""The rankings: a folder for each algorithm. docs/mathematics.md has the equations."""
