"""The vocabulary that every layer shares: errors, times, codes, intervals and text."""
