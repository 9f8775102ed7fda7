"""One module per product: read the store, call the methods, write the store, answer queries."""
