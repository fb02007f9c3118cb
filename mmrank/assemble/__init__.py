"""From batches of edges to a store's arrays: number the ids, sort the edges, write both matrices."""
