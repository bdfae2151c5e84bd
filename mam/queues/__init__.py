"""The queues, one a file: parameters to chain to measures."""
