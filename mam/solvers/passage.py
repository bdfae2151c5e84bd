"""First passages down, and the matrices of Ramaswami's recursion that follow from them."""

from dataclasses import dataclass

import numpy as np

from mam import limits
from mam.arrays import Floats
from mam.errors import ConvergenceError
from mam.kernels import ramaswami, reduction
from mam.kernels.jit import NEGLIGIBLE
from mam.solvers.diagnostics import check_residual

_SETTLED = 2e-14


@dataclass(frozen=True, eq=False)
class Passage:
    """See `mam.kernels.ramaswami.rate_matrices` for the arrays."""

    folded: Floats
    times: Floats
    rates: Floats
    ladder: Floats
    residual: float
    method: str
    iterations: int


def first_passage(jumps: Floats, reach: int) -> Passage:
    """Solve a chain that drifts down. `jumps[reach + k]` moves k levels."""
    if reach == 1 and len(jumps) == 3:
        size = jumps.shape[1]
        limits.check_size(f"A QBD with {size:,} phases", floats=16 * size**2, operations=8 * size**3)
        passage, steps = reduction.logarithmic_reduction(jumps[0], jumps[1], jumps[2])
        _check_steps(steps, "logarithmic reduction")
        result = Passage(*ramaswami.rate_matrices(jumps, passage[None]), "logarithmic reduction", steps)
    else:
        result = _by_cyclic_reduction(jumps, reach)
    check_residual(result.residual, result.method)
    return result


def _by_cyclic_reduction(jumps: Floats, reach: int) -> Passage:
    """Work with short series, and lengthen them until every entry fits the equations of the whole chain."""
    width = reach * jumps.shape[1]
    most_terms, cutoff, steps = 32, 1e-18, 0
    previous = None
    while True:
        limits.check_size(
            f"Cyclic reduction on {width:,} phases",
            floats=10 * min(most_terms, len(jumps)) * width**2,
            operations=min(most_terms, 2 + len(jumps) // reach) ** 2 * width**3 / 4,
        )
        series = ramaswami.group_levels(jumps, reach, most_terms)
        returns, taken = reduction.cyclic_reduction(series, most_terms, cutoff)
        _check_steps(taken, "cyclic reduction")
        steps += taken
        ladder = ramaswami.ladder_of_groups(returns, series[:width], reach)
        result = Passage(*ramaswami.rate_matrices(jumps, ladder), "cyclic reduction", steps)
        # Tiny entries are long products, whose rounding no longer series can lower.
        only_rounding = previous is not None and previous.residual / 2 < result.residual < 50 * _SETTLED
        exhausted = cutoff < NEGLIGIBLE and most_terms > 8 * len(jumps)
        if result.residual <= _SETTLED or only_rounding or exhausted or not np.isfinite(result.residual):
            return result
        previous, most_terms, cutoff = result, 2 * most_terms, cutoff * cutoff


def _check_steps(steps: int, method: str) -> None:
    if steps >= reduction.MOST_STEPS:
        raise ConvergenceError(
            f"{method} did not converge in {steps} steps, which span 1e38 levels. "
            "Check the blocks for rates that are extremely small beside the others."
        )
