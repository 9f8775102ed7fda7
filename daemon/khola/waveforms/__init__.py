"""miniSEED records: decoding, encoding, and finding them in files."""
