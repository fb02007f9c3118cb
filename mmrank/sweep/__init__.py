"""Passes over all the edges, called *sweeps*, and work on vectors. Both run on threads or on a cluster."""
