"""Products as files that other programs read."""
