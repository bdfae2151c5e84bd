"""The steady state of a QBD, with work in BLAS and few matrices alive at a time."""

import numpy as np

from mam import limits
from mam.arrays import EPSILON, Floats, Ints
from mam.kernels import gth, small_qbd
from mam.solvers import qbd_passage
from mam.solvers.blocks import LevelBlocks
from mam.solvers.closure import Closure
from mam.solvers.diagnostics import check_residual, infinite_diagnostics
from mam.solvers.drift import Drift
from mam.solvers.infinite import InfiniteState, normalised_state
from mam.solvers.mmatrix import Block, Times, multiply
from mam.solvers.passage import functional_iteration
from mam.solvers.renewal import RenewalSequence

METHODS = (
    "auto",
    "logarithmic-reduction",
    "cyclic-reduction",
    "shifted-cyclic-reduction",
    "functional-iteration",
)


def solve_qbd(blocks: LevelBlocks, method: str) -> InfiniteState:
    size = blocks.phases
    limits.check_size(f"A QBD with {size:,} phases", floats=12.0 * size**2, in_blas=25.0 * size**3)
    drift = Drift.of(blocks.jumps, 1)
    load = drift.stable_load()
    down, local, up = Block.of(blocks.jumps[0]), blocks.jumps[1], Block.of(blocks.jumps[2])
    passage, steps, name, doubt = _passage(blocks.jumps, down, up, drift.labels, method)

    # One fixed-point step: its size is the residual.
    returns = up.times(passage, local.copy())
    times = Times(returns, down.entry.sum(axis=1))
    stepped = down.spread(times.before(down.entry))
    residual = gth.relative_gap(stepped.ravel(), passage.ravel())
    check_residual(
        float(abs(stepped - passage).max()) if method == "shifted-cyclic-reduction" else residual, name
    )
    del passage
    rate = times.after(up.entry) if up.onward is None else multiply(up.entry, times.after(up.onward))

    if np.array_equal(blocks.enter[0], blocks.jumps[0]):
        censored = multiply(blocks.leave[0], stepped, blocks.inner.copy())
    else:
        censored = multiply(blocks.leave[0], times.before(blocks.enter[0]), blocks.inner.copy())
    closure = Closure(rate, *drift.deficits(stepped[None], times.after), drift.labels)

    def source_of(boundary: Floats) -> Floats:
        return times.after(np.einsum("b,bm->m", boundary, blocks.leave[0]))[None]

    if method == "shifted-cyclic-reduction":  # Each entry of G has an absolute error, however small it is.
        doubt = min(1.0, residual + EPSILON / stepped[stepped > 0].min())
    diagnostics = infinite_diagnostics(name, steps, residual, load, size, doubt)
    boundary, sequence = normalised_state(blocks, censored, source_of, rate[None], closure)
    return InfiniteState(boundary, sequence, stepped, returns, drift.worst, diagnostics)


def _passage(
    jumps: Floats, down: Block, up: Block, labels: Ints, method: str
) -> tuple[Floats, int, str, float]:
    """G, the steps, the method's name, and the error that may be left beyond the residual."""
    name, factored = method.replace("-", " "), (down.onward is not None) + (up.onward is not None)
    if method == "functional-iteration":
        found, doubt = functional_iteration(jumps, 1)
        return found.ladder[0], found.iterations, name, doubt
    if method == "shifted-cyclic-reduction":
        return *qbd_passage.shifted_cyclic_reduction(*jumps), name, 0.0
    if method == "auto" and factored == 2:
        name = f"logarithmic reduction on {down.rank + up.rank} phases"
        return *qbd_passage.on_level_changes(down, jumps[1], up), name, 0.0
    if method == "cyclic-reduction" or (method == "auto" and factored):
        name = "cyclic reduction" + f" with a block of rank {min(down.rank, up.rank)}" * (factored > 0)
        return *qbd_passage.cyclic_reduction(down, jumps[1], up, labels), name, 0.0
    return (
        *qbd_passage.logarithmic_reduction(jumps[0], jumps[1], jumps[2], labels),
        "logarithmic reduction",
        0.0,
    )


def state_of_small(space: Floats, size: int) -> InfiniteState:
    """From the workspace that `mam.kernels.small_qbd.solve` has filled."""
    passage, rate, returns, inverse = (
        space[place, :size, :size].copy()
        for place in (small_qbd.G, small_qbd.R, small_qbd.RETURNS, small_qbd.CLOSURE)
    )
    vectors = space[small_qbd.VECTORS]
    stationary, deficits, boundary, source = vectors[: small_qbd.FIGURES, :size].copy()
    steps, residual, down, up = vectors[small_qbd.FIGURES, :4].tolist()
    closure = Closure(rate, stationary, deficits, np.zeros(size, np.int64), inverse)
    diagnostics = infinite_diagnostics("logarithmic reduction", int(steps), residual, up / down, size)
    sequence = RenewalSequence(rate[None], closure, source[None])
    return InfiniteState(boundary, sequence, passage, returns, up - down, diagnostics)
