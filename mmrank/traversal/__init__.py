"""Follows the links of a store from node to node: distances, components and cycles. `links.py` is the interface."""
