"""What the rows mean, and what is said of them."""
