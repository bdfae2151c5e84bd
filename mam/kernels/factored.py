"""Products and solves with large dense matrices, all in SciPy's BLAS.

NumPy carries a BLAS of its own, whose idle threads would compete with these for the cores.
"""

from mam.kernels.blas import gemm, solve_lower, solve_lower_from_right, solve_upper, solve_upper_from_right
from mam.kernels.jit import Floats, kernel

_PANEL = 64


@kernel
def multiply_into(out: Floats, left: Floats, right: Floats) -> None:
    """out += left @ right."""
    gemm(out, left, right)


@kernel
def negate_panels(front: Floats) -> None:
    """Prepare what `mam.kernels.fronts.eliminate` leaves for `solve`: the triangles on the diagonal change sign."""
    for i in range(len(front)):
        start = i // _PANEL * _PANEL
        for j in range(start, min(start + _PANEL, len(front))):
            front[i, j] = front[i, j] if i == j else -front[i, j]


@kernel
def solve(factors: Floats, other: Floats, from_right: bool) -> None:
    """Overwrite `other` with M^-1 other, or with other M^-1. Panel by panel, since gemm is faster than trsm."""
    size = len(factors)
    for start in range(0, size, _PANEL):
        stop = min(start + _PANEL, size)
        if from_right:
            solve_upper_from_right(factors[start:stop, start:stop], other[:, start:stop])
            if stop < size:
                gemm(other[:, stop:], other[:, start:stop], factors[start:stop, stop:size])
        else:
            solve_lower(factors[start:stop, start:stop], other[start:stop])
            if stop < size:
                gemm(other[stop:], factors[stop:, start:stop], other[start:stop])
    for start in range((size - 1) // _PANEL * _PANEL, -1, -_PANEL):
        stop = min(start + _PANEL, size)
        if from_right:
            solve_lower_from_right(factors[start:stop, start:stop], other[:, start:stop])
            if start:
                gemm(other[:, :start], other[:, start:stop], factors[start:stop, :start])
        else:
            solve_upper(factors[start:stop, start:stop], other[start:stop])
            if start:
                gemm(other[:start], factors[:start, start:stop], other[start:stop])
