"""Runs any ranking: its inputs, the run itself, and the listing."""
