"""Exact steady states of queues and structured Markov chains, by matrix-analytic methods."""

import lazy_loader

__version__ = "0.1.0"

# The public names stand in __init__.pyi. They load on first use, so `import mam` does not wait for Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
