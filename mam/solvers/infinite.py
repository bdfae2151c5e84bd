"""The steady state of a level-structured chain with no top level."""

from dataclasses import dataclass

import numpy as np

from mam import limits
from mam.arrays import Floats
from mam.kernels import ramaswami
from mam.solvers import dense
from mam.solvers.blocks import LevelBlocks
from mam.solvers.diagnostics import PROMISED_LEVELS, Diagnostics, rounding_error
from mam.solvers.drift import Drift
from mam.solvers.passage import Passage, first_passage
from mam.solvers.renewal import RenewalSequence


@dataclass(frozen=True, eq=False)
class InfiniteState:
    boundary: Floats
    repeating: RenewalSequence
    passage: Passage
    diagnostics: Diagnostics


def _watched_on_boundary(blocks: LevelBlocks, passage: Passage, outflows: Floats) -> Floats:
    """The chain without its time above the boundary. `outflows` are the folded flows into each level."""
    reach, censored = blocks.reach, blocks.inner
    landings: dict[int, Floats] = {}  # Where the first passage below a level enters the boundary.
    for level in reversed(range(reach)):
        direct = blocks.enter[level]
        for rise in range(1, min(reach - level, len(passage.folded) - reach)):
            direct = direct + passage.folded[reach + rise].dot(landings[level + rise])
        landings[level] = passage.times.dot(direct)
        if level < len(outflows):
            censored = censored + outflows[level].dot(landings[level])
    return censored


def solve_infinite(blocks: LevelBlocks, ladder: Floats | None = None) -> InfiniteState:
    """`ladder` spares the search for the first passages, where they are known. It is checked."""
    limits.check_size("The chain", floats=4 * (blocks.jumps.size + blocks.leave.size + blocks.inner.size))
    drift = Drift.of(blocks.jumps, blocks.reach)
    load = drift.stable_load()
    passage = first_passage(blocks.jumps, blocks.reach, drift.labels, ladder)
    outflows = ramaswami.fold(blocks.leave, passage.ladder, 1)
    censored = _watched_on_boundary(blocks, passage, outflows)
    labels, boundary, count = dense.stationary_by_class(censored)
    source = boundary.dot(outflows).dot(passage.times)
    sequence = RenewalSequence(
        passage.rates, *drift.deficits(passage.ladder, passage.times), drift.labels, source
    )
    if count == 1:
        mass = 1 + source.dot(sequence.closure).sum()
        boundary, source = boundary / mass, source / mass
    elif blocks.start is None:
        raise dense.several_classes(dense.first_members(labels), "Solve each part as a chain of its own.")
    else:
        masses = boundary * (1 + outflows.sum(axis=0) @ passage.times @ sequence.closure.sum(axis=1))
        chances = blocks.start @ dense.absorption(censored, labels, count)
        boundary = boundary * (chances / np.bincount(labels + 1, masses)[1:])[labels]
        source = boundary.dot(outflows).dot(passage.times)
    error = rounding_error(passage.residual, PROMISED_LEVELS + 2 / (1 - load), blocks.phases)
    diagnostics = Diagnostics(passage.method, passage.iterations, passage.residual, error)
    return InfiniteState(boundary, sequence.with_source(source), passage, diagnostics)
