"""SeedLink and files in; archived records and rolling buffers out."""
