"""Products and solves with large dense matrices, all in SciPy's BLAS.

NumPy carries a BLAS of its own, whose idle threads would compete with these for the cores.
"""

from mam.kernels.blas import gemm, solve_lower, solve_lower_from_right, solve_upper, solve_upper_from_right
from mam.kernels.jit import Floats, kernel


@kernel
def multiply_into(out: Floats, left: Floats, right: Floats) -> None:
    """out += left @ right."""
    gemm(out, left, right)


@kernel
def negate_flows(front: Floats) -> None:
    """From the form that `mam.kernels.fronts.eliminate` leaves to the triangular factors themselves."""
    for i in range(len(front)):
        row = front[i]
        for j in range(len(row)):
            row[j] = -row[j]
        row[i] = -row[i]


@kernel
def solve(factors: Floats, other: Floats, from_right: bool) -> None:
    """Overwrite `other` with M^-1 other, or with other M^-1."""
    if from_right:
        solve_upper_from_right(factors, other)
        solve_lower_from_right(factors, other)
    else:
        solve_lower(factors, other)
        solve_upper(factors, other)
