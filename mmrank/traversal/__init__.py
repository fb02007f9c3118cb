"""Follows the links of a store to find its structure, such as components and cycles."""
