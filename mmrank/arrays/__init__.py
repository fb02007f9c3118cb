"""The arrays that every part passes around: strings, integers, batches of edges, and the bridge to Arrow."""
