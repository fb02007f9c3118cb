"""Updates a store: reads the changes, looks them up in its history, and merges them with its nodes and edges."""
