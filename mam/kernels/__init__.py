"""Compiled loops: arrays in, arrays out.

Every kernel takes writable C-contiguous float64 arrays, so that it is compiled for one signature. None of
them checks its input, and none reads the diagonal of a transition matrix, so that one code serves
probabilities and rates alike.
"""
