"""Class processes with memory, as Markov chains on hidden states that each show one class."""

from collections.abc import Sequence

import numpy as np

from mam import limits
from mam.arrays import Floats, Ints
from mam.errors import ModelError
from mam.kernels.gth import invert
from mam.laws.base import CountLaw
from mam.laws.phase_forms import count_phases

Hidden = tuple[Floats, Ints]
"""The transition matrix from one customer to the next, and the class of each state."""


def from_emissions(hidden: Floats, emission: Floats) -> Hidden:
    """A state is a hidden state with a class that it can show. A class that none shows still gets one."""
    possible = emission > 0
    possible[0] |= ~possible.any(axis=0)
    states, labels = possible.nonzero()
    limits.PHASES.check(len(states), "The class process has {} states")
    return hidden[np.ix_(states, states)] * emission[states, labels], labels


def from_runs(laws: Sequence[CountLaw], switch: Floats) -> Hidden:
    """A state is a phase of a run. A run of length 0 is skipped."""
    from scipy.linalg import block_diag

    runs = [count_phases(law) for law in laws]
    limits.PHASES.check(sum(map(len, runs)), "The runs have {} phases", "Use geometric or phase-type runs")
    labels = np.repeat(np.arange(len(runs)), [*map(len, runs)])
    starts = block_diag(*(run.initial for run in runs))
    tries = invert(np.array([[run.at_once] for run in runs]) * switch, starts.sum(axis=1))
    if not np.isfinite(tries).all():
        raise ModelError("has only runs of length 0, so no customer would have a class", "runs")
    exits = np.concatenate([run.exits for run in runs])
    return block_diag(*(run.moves for run in runs)) + exits[:, None] * (switch @ tries @ starts)[
        labels
    ], labels
