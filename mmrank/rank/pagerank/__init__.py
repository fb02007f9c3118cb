"""PageRank, and all the steps and kernels that only it needs."""
