"""Builds the library of kernels. It runs when the package is built and in a checkout, and no wheel has it."""
