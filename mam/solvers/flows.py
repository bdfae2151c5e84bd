"""The one form in which solvers take a sparse chain."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mam.arrays import Floats, Ints
from mam.kernels import ordering, sparse
from mam.lazy import lazy


@dataclass(frozen=True, eq=False)
class SparseFlows:
    """The positive probabilities or rates between different states."""

    rows: sparse.Rows

    @classmethod
    def of(cls, matrix: Any) -> tuple["SparseFlows", Floats]:
        """The flows and the diagonal of a well-formed CSR array, whose storage this takes over."""
        columns, values = (
            matrix.indices.astype(np.int32, copy=False),
            matrix.data.astype(np.float64, copy=False),
        )
        rows = matrix.indptr.astype(np.int64), np.ascontiguousarray(columns), np.ascontiguousarray(values)
        diagonal, kept = sparse.take_diagonal(rows)
        return cls((rows[0], rows[1][:kept], rows[2][:kept])), diagonal

    def __len__(self) -> int:
        return len(self.rows[0]) - 1

    @property
    def entries(self) -> int:
        return len(self.rows[1])

    @lazy
    def _summary(self) -> tuple[Floats, int, int]:
        return sparse.row_sums(self.rows)

    @property
    def outflows(self) -> Floats:
        return self._summary[0]

    @property
    def bandwidth(self) -> int:
        return self._summary[1]

    @lazy
    def localised(self) -> tuple[Ints, "SparseFlows"] | None:
        """An order that gives neighbours near numbers, and the flows in it. None if the given one will do.

        That is for the caches, and so that a band shows.
        """
        if len(self) >= 100 and self._summary[2] > 0.6 * self.entries:
            order = ordering.breadth_first(self.rows[:2], 0)[0]
            if len(order) == len(self):
                return order, self.among(order)
        return None

    def among(self, states: Ints) -> "SparseFlows":
        return SparseFlows(sparse.renumbered(self.rows, states.astype(np.int32, copy=False)))

    def to_scipy(self) -> Any:
        """A view, which must not be changed."""
        from scipy.sparse import csr_array

        pointers, columns, values = self.rows
        narrow = pointers.astype(np.int32) if self.entries < 2**31 else pointers
        return csr_array((values, columns, narrow), shape=(len(self), len(self)))
