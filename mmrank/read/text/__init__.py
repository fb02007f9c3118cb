"""Text to rows."""
