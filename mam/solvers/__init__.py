"""Algorithms on matrices: dispatch, convergence and diagnostics. Nothing here knows a queue."""
