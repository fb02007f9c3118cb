"""Typed tables and Python objects to rows."""
