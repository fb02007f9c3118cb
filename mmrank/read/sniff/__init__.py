"""Makes a plan from the start of a file and the options, or refuses the file. Nothing else in `read` decides."""
