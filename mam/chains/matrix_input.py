"""From the matrix that a user gives to checked flows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mam import limits, validate
from mam.arrays import Floats
from mam.chains import rows
from mam.errors import ModelError
from mam.solvers.flows import SparseFlows

Flows = Floats | SparseFlows


def check_states(count: float) -> None:
    limits.STATES.check(count, "The chain has {} states")


def read_matrix(
    matrix: Any, time: str | None, normalize: bool, name: Callable[[int], str]
) -> tuple[Flows, Floats, rows.Time]:
    """The flows between different states, each state's chance to stay (0 in continuous time), and the time."""
    flows: Flows
    if hasattr(matrix, "tocsr"):
        flows, diagonal = _sparse(matrix)
        outflows = flows.outflows
    else:
        if isinstance(matrix, np.ndarray):
            limits.check_size("The matrix", floats=2.0 * matrix.size)
        flows = validate.square(validate.array(matrix, "matrix", [2]), "matrix")
        diagonal = rows.split_diagonal(flows, "matrix")
        np.fill_diagonal(flows, 0.0)
        with np.errstate(over="ignore"):
            outflows = flows.sum(axis=1)
    validate.refuse_entries(outflows == np.inf, outflows, "matrix", "must have a finite sum")
    loops = np.maximum(diagonal, 0.0)
    kind = rows.kind_of_time(outflows + loops, diagonal, time)
    if not normalize:
        if rows.misfits(outflows + loops, diagonal, kind, time is not None).any():
            inflows = flows.to_scipy().sum(axis=0) if isinstance(flows, SparseFlows) else flows.sum(axis=0)
            transposed = not rows.misfits(inflows + loops, diagonal, kind, False).any()
            advice = (
                "The columns have the right sums: transpose the matrix."
                if transposed
                else "To have the rows adjusted, pass normalize=True."
            )
            rows.check_sums(outflows + loops, diagonal, kind, time is not None, name, advice=advice)
    elif kind == "discrete":
        totals = outflows + loops
        if not (totals > 0).all() or (diagonal < 0).any():
            row = int(((totals <= 0) | (diagonal < 0)).argmax())
            raise ModelError(
                f"{name(row)} cannot be scaled to probabilities: it is empty or has a negative entry"
            )
        if isinstance(flows, SparseFlows):
            pointers, columns, values = flows.rows
            flows = SparseFlows((pointers, columns, values / np.repeat(totals, np.diff(pointers))))
        else:
            flows /= totals[:, None]
        loops /= totals
    return flows, loops * (kind == "discrete"), kind


def _sparse(matrix: Any) -> tuple[SparseFlows, Floats]:
    if matrix.ndim != 2 or not matrix.shape[0]:
        raise ModelError(f"must have rows and columns, got the shape {matrix.shape}", "matrix")
    validate.square(matrix, "matrix")
    check_states(matrix.shape[0])
    if matrix.dtype.kind not in "fiub":
        raise ModelError(f"must hold real numbers, got {matrix.dtype}", "matrix")
    limits.check_size("The matrix", floats=4.0 * matrix.shape[0])
    own = _well_formed(matrix).astype(np.float64, copy=False).tocsr()
    if len(own.data) and not (own.data.min() > -np.inf and own.data.max() < np.inf):
        _refuse(own.indptr, own.indices, own.data, ~np.isfinite(own.data), "must be a finite number")
    flows, diagonal = SparseFlows.of(own)
    if flows.entries and flows.rows[2].min() < 0:
        summed = flows.to_scipy()
        summed.sum_duplicates()  # An entry may be stored in parts.
        flows = SparseFlows.of(summed)[0]
        if flows.entries and flows.rows[2].min() < 0:
            _refuse(*flows.rows, flows.rows[2] < 0, "must not be negative")
    return flows, diagonal


def _refuse(pointers: Any, columns: Any, values: Floats, bad: Any, problem: str) -> None:
    entry = int(bad.argmax())
    row = int(np.searchsorted(pointers, entry, side="right")) - 1
    raise ModelError(f"{problem}, got {values[entry]}", validate.place("matrix", (row, columns[entry])))


def _well_formed(matrix: Any) -> Any:
    """A copy whose indices are in range. SciPy's compiled code trusts them, as ours does."""
    from scipy import sparse

    try:
        if matrix.format in ("csr", "csc", "bsr"):
            own = type(matrix)((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)
            own.check_format(full_check=True)
            if (own.indptr[1:] < own.indptr[:-1]).any():
                raise ValueError("index pointers must not fall")
            return own
        listed = matrix.tocoo()
        return sparse.coo_array((listed.data, (listed.row, listed.col)), shape=matrix.shape, copy=True)
    except (ValueError, IndexError, TypeError, OverflowError) as error:
        raise ModelError(f"has malformed sparse index arrays: {error}", "matrix") from None
