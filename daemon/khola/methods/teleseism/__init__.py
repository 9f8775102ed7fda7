"""Distant earthquakes."""
