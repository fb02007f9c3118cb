"""Runs a solver on the workers of a Dask scheduler: the client's side, theirs, and the calls between."""
