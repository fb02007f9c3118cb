"""Makes and changes stores: convert, update and peek."""
