"""Makes stores: convert and peek."""
