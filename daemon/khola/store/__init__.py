"""The SQLite database and the SDS waveform archive."""
