"""The Python interface. Import its names from `mmrank` itself."""
