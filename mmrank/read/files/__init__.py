"""Which files an input stands for, and their bytes."""
