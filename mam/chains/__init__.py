"""Markov chains, their solutions and the distributions that these give."""
