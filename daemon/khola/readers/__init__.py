"""The files that users bring: stations, river lines and tables."""
