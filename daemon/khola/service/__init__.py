"""The running daemon, and the batch runs that share its jobs."""
