"""Harmonic centrality: its solver, the balls that it grows, and their kernels."""
