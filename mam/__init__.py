"""Exact steady states of queues and structured Markov chains, by matrix-analytic methods."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# Names load on first use, so that `import mam` and `mam --help` do not wait for Numba.
_MODULES = {
    "chains.distribution": "Distribution",
    "chains.finite": "Chain",
    "chains.levels": "FiniteLevels MG1Type QBD",
    "errors": "ConvergenceError MamError ModelError ReducibleError TooLargeError UnstableError",
    "files.models": "load",
    "laws.classes": "Classes",
    "laws.counts": "Bernoulli Binomial Deterministic DiscretePhaseType Geometric NegativeBinomial Pmf Poisson "
    "ShiftedGeometric",
    "queues.global_fcfs": "GlobalFCFS",
    "queues.registry": "from_dict",
    "solvers.diagnostics": "Diagnostics",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from mam.chains.distribution import Distribution as Distribution
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'mam' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"mam.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return __all__
