"""Inputs of the queues: counts per slot, service times and class processes."""
