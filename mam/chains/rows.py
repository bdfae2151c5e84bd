"""Checks on the rows of a chain, and whether they hold probabilities or rates."""

from collections.abc import Callable
from typing import Literal, cast

import numpy as np

from mam import validate
from mam.arrays import Floats
from mam.errors import ModelError

Time = Literal["discrete", "continuous"]


def split_diagonal(block: Floats, key: str) -> Floats:
    """Remove and return the diagonal of a square block, whose other entries must not be negative."""
    diagonal = block.diagonal().copy()
    np.fill_diagonal(block, 0.0)
    check_flows(block, key)
    return diagonal


def check_flows(block: Floats, key: str) -> Floats:
    validate.refuse_entries(block < 0, block, key, "must not be negative")
    return block


def misfits(outflows: Floats, diagonal: Floats, time: str) -> np.ndarray:
    """The rows whose sum is not that of their kind of time."""
    if time == "discrete":
        wrong: np.ndarray = abs(outflows + diagonal - 1) > validate.SUM_TOLERANCE
        return wrong | (diagonal < -validate.SUM_TOLERANCE)
    return abs(outflows + diagonal) > validate.SUM_TOLERANCE * outflows


def checked_time(
    outflows: Floats, diagonal: Floats, time: str | None, describe: Callable[[int], str], hint: str = ""
) -> Time:
    """The kind of time, from each row's off-diagonal sum and its diagonal. `describe` names a row."""
    if time is None:
        kind = "continuous" if diagonal.min() < -validate.SUM_TOLERANCE * outflows.max() else "discrete"
        if not (outflows.any() or diagonal.any()):
            kind = "continuous"
    else:
        kind = validate.choice(time, "time", ("discrete", "continuous"))
    wrong = misfits(outflows, diagonal, kind)
    if time is not None and kind == "continuous":
        wrong &= diagonal != 0
    if wrong.any():
        row = int(wrong.argmax())
        wanted = "1 (probabilities)" if kind == "discrete" else "0 (rates)"
        if not hint and time is None and kind == "discrete" and not diagonal.any():
            hint = 'If these are rates with the diagonal left out, pass time="continuous".'
        problem = f"sums to {outflows[row] + diagonal[row]:.10g}, but must sum to {wanted}"
        if kind == "discrete" and diagonal[row] < 0:
            problem = f"has the negative diagonal {diagonal[row]:.10g}, but must hold probabilities"
        raise ModelError(f"{describe(row)} {problem}. {hint}".rstrip())
    return cast(Time, kind)


def restored_diagonal(outflows: Floats, time: Time) -> Floats:
    return np.maximum(1 - outflows, 0.0) if time == "discrete" else -outflows
