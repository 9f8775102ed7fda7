"""The science. Arrays in, arrays or frozen dataclasses out."""
