"""A copy of the edges in an order that suits the cache: its format, making it from S, and making T from it."""
