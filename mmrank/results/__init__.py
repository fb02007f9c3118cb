"""What a ranking gives: its scores, their order, and the similarity of two orders."""
