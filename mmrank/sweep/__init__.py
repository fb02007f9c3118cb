"""Running the mathematics: sweeps over the edges and work on vectors, on threads or on a cluster."""
