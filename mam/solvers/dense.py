"""Stationary vectors of dense chains."""

import numpy as np

from mam.arrays import Floats, Ints
from mam.errors import ConvergenceError, ReducibleError
from mam.kernels import gth
from mam.validate import shown


def stationary_by_class(flows: Floats) -> tuple[Ints, Floats, int]:
    """Each state's closed class (-1: transient), its probability within that class, and the class count."""
    labels, probabilities, count = gth.stationary_by_class(flows)
    if count < 0:
        raise ConvergenceError(
            "Parts of the chain reach each other only with probabilities below 1e-308, which floating point "
            "cannot hold. Solve the parts separately."
        )
    return labels, probabilities, count


def times_among(flows: Floats, inside: np.ndarray) -> Floats:
    """The expected times in the states marked `inside`, from each of them, until they are left."""
    rows = flows[inside]
    return gth.invert(np.ascontiguousarray(rows[:, inside]), rows[:, ~inside].sum(axis=1))


def absorption(flows: Floats, labels: Ints, count: int) -> Floats:
    """The chance that each state (row) ends in each closed class (column)."""
    chances = (labels[:, None] == np.arange(count)).astype(float)
    transient = labels < 0
    if transient.any():
        chances[transient] = times_among(flows, transient) @ (flows[transient] @ chances)
    return chances


def several_classes(members: list[int], advice: str) -> ReducibleError:
    """The error for a chain with one closed class for each of the `members`."""
    return ReducibleError(
        f"The chain is reducible: it has {len(members)} closed classes (states {shown(members)} lie in "
        f"different ones), so its steady state depends on where it starts. {advice}"
    )


def first_members(labels: Ints) -> list[int]:
    values, first = np.unique(labels, return_index=True)
    return sorted(first[values >= 0].tolist())
