"""The mathematics: a module for each algorithm, mixing, order and similarity. docs/mathematics.md has the equations."""
