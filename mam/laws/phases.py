"""Checks and sums for laws that are given by phases."""

import math

import numpy as np

from mam import validate
from mam.arrays import Floats
from mam.errors import ModelError
from mam.kernels.gth import invert


def discrete_exits(rows: Floats, key: str) -> Floats:
    """What each row lacks of 1. A lack within rounding is none."""
    lacks = np.array([math.fsum([1.0, *-row]) for row in np.atleast_2d(rows)]).reshape(rows.shape[:-1])
    validate.refuse_entries(lacks < -validate.SUM_TOLERANCE, 1 - lacks, key, "must sum to at most 1")
    return np.where(lacks > 4e-16, lacks, 0.0)


def times_before_exit(flows: Floats, exits: Floats, key: str) -> Floats:
    """The expected time in each phase, by starting phase."""
    times = invert(flows.copy(), exits.copy())
    if not np.isfinite(times).all():
        raise ModelError("has phases that never end: from every phase, an exit must be in reach", key)
    return times
