"""Finite chains given by their matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mam import limits, validate
from mam.arrays import Floats, read_only
from mam.chains import rows
from mam.display import Printable
from mam.kernels import gth
from mam.solvers import dense
from mam.solvers.diagnostics import Diagnostics, check_residual, rounding_error


@dataclass(frozen=True, eq=False, repr=False)
class ChainSolution(Printable):
    pi: Floats
    """The stationary probability of each state."""
    diagnostics: Diagnostics

    def __repr__(self) -> str:
        return f"pi: {np.array2string(self.pi, precision=6, threshold=20)}\n{self.diagnostics}"


class Chain(Printable):
    """A finite Markov chain. Rows sum to 1 (discrete time) or to 0 (continuous time).

    With `time="continuous"` the diagonal may be left at 0.
    """

    def __init__(self, matrix: Any, time: rows.Time | None = None) -> None:
        if hasattr(matrix, "toarray"):
            limits.check_size("The matrix", floats=3.0 * matrix.shape[0] * matrix.shape[1])
        self._flows = validate.square(validate.array(matrix, "matrix", [2]), "matrix")
        diagonal = rows.split_diagonal(self._flows, "matrix")
        sums = self._flows.sum(axis=1)
        self._time = rows.kind_of_time(sums, diagonal, time)
        rows.check_sums(sums, diagonal, self._time, time is not None, "row {} of the matrix".format)

    @classmethod
    def _of_rates(cls, rates: Any) -> "Chain":
        """A chain from a sparse array that needs no check. Rates from a state to itself are dropped."""
        rates.setdiag(0)
        return cls(rates, "continuous")

    @property
    def time(self) -> rows.Time:
        return self._time

    @property
    def matrix(self) -> Floats:
        """The transition matrix or the generator."""
        return read_only(rows.with_diagonal(self._flows, 0.0, self._time))

    def __len__(self) -> int:
        return len(self._flows)

    def __repr__(self) -> str:
        return f"<Chain of {len(self):,} states in {self._time} time>"

    def solve(self, method: str = "auto", tol: float = 1e-10) -> ChainSolution:
        """The stationary vector. Transient states get probability 0."""
        validate.choice(method, "method", ("auto", "gth"))
        validate.positive(tol, "tol")
        labels, probabilities, count = self._by_class()
        if count > 1:
            raise dense.several_classes(dense.first_members(labels), "Use solve_classes() for each of them.")
        return self._solution(probabilities)

    def solve_classes(self) -> list[ChainSolution]:
        """One solution a closed class, in the order of their first states."""
        labels, probabilities, _ = self._by_class()
        return [self._solution(probabilities * (labels == labels[k])) for k in dense.first_members(labels)]

    def _by_class(self) -> Any:
        limits.check_size(f"A dense chain of {len(self):,} states", in_loops=len(self) ** 3 / 3)
        return dense.stationary_by_class(self._flows)

    def _solution(self, probabilities: Floats) -> ChainSolution:
        residual = gth.balance_residual(self._flows, probabilities)
        check_residual(residual, "GTH elimination")
        error = rounding_error(residual, len(self), 1)
        return ChainSolution(read_only(probabilities), Diagnostics("GTH elimination", 0, residual, error))
