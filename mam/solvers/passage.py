"""First passages down, and the matrices of Ramaswami's recursion that follow from them."""

from dataclasses import dataclass

import numpy as np

from mam import limits
from mam.arrays import Floats, Ints, product
from mam.errors import ConvergenceError
from mam.kernels import gth, ramaswami, reduction
from mam.kernels.jit import NEGLIGIBLE
from mam.solvers.cyclic import cyclic_reduction
from mam.solvers.diagnostics import check_residual

_SETTLED = 2e-14


@dataclass(frozen=True, eq=False)
class Passage:
    folded: Floats
    """The jumps when all levels above the target are skipped."""
    times: Floats
    """The expected time in each phase of a level before the chain falls below it."""
    rates: Floats
    """R_1, R_2, ...: level n is the sum of level n - k times R_k."""
    ladder: Floats
    residual: float
    method: str
    iterations: int

    @classmethod
    def from_ladder(cls, jumps: Floats, ladder: Floats, method: str, steps: int) -> "Passage":
        """Take one fixed-point step from `ladder`. Its size is the residual."""
        if steps >= reduction.MOST_STEPS:
            raise ConvergenceError(
                f"{method} did not converge in {steps} steps, which span 1e38 levels. "
                "Check the blocks for rates that are extremely small beside the others."
            )
        reach = len(ladder)
        folded = ramaswami.fold(jumps, ladder, reach + 1)
        falls = folded[reach - 1 :: -1]
        times = gth.invert(folded[reach].copy(), falls.sum(axis=(0, 2)))
        stepped = times @ falls
        residual = gth.relative_gap(stepped.ravel(), ladder.ravel())
        return cls(folded, times, product(folded[reach + 1 :], times), stepped, residual, method, steps)


def first_passage(jumps: Floats, reach: int, labels: Ints, ladder: Floats | None) -> Passage:
    """Solve a chain that drifts down. `jumps[reach + k]` moves k levels; `labels` are those of `Drift`."""
    if ladder is not None:
        result = Passage.from_ladder(jumps, ladder, "a known G", 0)
    elif reach == 1 and len(jumps) == 3:
        size = jumps.shape[1]
        limits.check_size(f"A QBD with {size:,} phases", floats=16 * size**2, in_blas=50 * size**3)
        passage, steps = reduction.logarithmic_reduction(jumps[0], jumps[1], jumps[2], labels)
        result = Passage.from_ladder(jumps, passage[None], "logarithmic reduction", steps)
    else:
        result = _by_cyclic_reduction(jumps, reach)
    check_residual(result.residual, result.method)
    return result


def _by_cyclic_reduction(jumps: Floats, reach: int) -> Passage:
    """Work with short series, and lengthen them until every entry fits the equations of the whole chain."""
    width = reach * jumps.shape[1]
    most_terms, cutoff = 32, 1e-18
    previous = None
    while True:
        limits.check_size(
            f"Cyclic reduction on {width:,} phases",
            floats=10 * min(most_terms, len(jumps)) * width**2,
            in_blas=4 * min(most_terms, 2 + len(jumps) // reach) ** 2 * (width**3 + 20_000),
        )
        ladder, steps = cyclic_reduction(jumps, reach, most_terms, cutoff)
        result = _polished(jumps, Passage.from_ladder(jumps, ladder, "cyclic reduction", steps), most_terms)
        # Tiny entries are long products, whose rounding no longer series can lower.
        only_rounding = previous is not None and previous.residual / 2 < result.residual < 50 * _SETTLED
        exhausted = cutoff < NEGLIGIBLE and most_terms > 8 * len(jumps)
        if result.residual <= _SETTLED or only_rounding or exhausted or not np.isfinite(result.residual):
            return result
        previous, most_terms, cutoff = result, 2 * most_terms, cutoff * cutoff


def _polished(jumps: Floats, passage: Passage, most_steps: int) -> Passage:
    """Fixed-point steps, whose cost is linear in the number of blocks, for as long as they gain fast."""
    if passage.residual <= _SETTLED:
        return passage
    for _ in range(most_steps):
        stepped = Passage.from_ladder(jumps, passage.ladder, passage.method, passage.iterations)
        if not stepped.residual < 0.97 * passage.residual:
            break
        passage = stepped
    return passage
