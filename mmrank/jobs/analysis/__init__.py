"""Compares, explains and reports on rankings."""
