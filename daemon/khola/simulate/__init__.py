"""Synthetic networks with known truth, and a SeedLink server to stream them."""
