"""The machine: system calls, the memory budget, threads and scratch files."""
