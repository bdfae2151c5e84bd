"""The G matrix by doubling: logarithmic reduction for QBDs, cyclic reduction for M/G/1-type chains.

Both watch the chain on every second level, then on every fourth, and so on. Both need a chain that drifts
down. Paths that are still above the start must come down by a step of the current chain, so they end in a
mixture of the normalised rows of its down block. Once those rows agree the remainder is known, however
much mass it has: the number of steps does not grow as the load nears 1.
"""

import numpy as np

from mam.kernels.blas import add_matrix, add_product, dot, total
from mam.kernels.gth import factor, substitute
from mam.kernels.jit import NEGLIGIBLE, Floats, Ints, kernel

MOST_STEPS = 128
_TOLERANCE = 2e-15


@kernel
def settle(known: Floats, pending: Floats, down: Floats, labels: Ints) -> bool:
    """Add the `pending` mass of each row to `known`, if that fixes every entry to the tolerance.

    `labels` are the closed classes of the phases. Mass stays in its class; from -1 it can go anywhere.
    """
    size = len(known)
    groups = 1
    for i in range(size):
        groups = labels[i] + 2 if labels[i] + 2 > groups else groups
    low, high = np.zeros((groups, size)), np.zeros((groups, size))
    for group in range(groups):
        for j in range(size):
            low[group, j] = 1.0
    for i in range(size):
        mass = total(down[i])
        if mass > 0.0:
            for side in range(2):
                group = side * (labels[i] + 1)
                for j in range(size):
                    share = down[i, j] / mass
                    low[group, j] = share if share < low[group, j] else low[group, j]
                    high[group, j] = share if share > high[group, j] else high[group, j]
    for i in range(size):
        group = labels[i] + 1
        for j in range(size):
            doubt = pending[i] * (high[group, j] - low[group, j])
            if not 0.0 <= doubt <= _TOLERANCE * (known[i, j] + pending[i] * low[group, j]) + NEGLIGIBLE:
                return False
    for i in range(size):
        for j in range(size):
            known[i, j] += pending[i] * low[labels[i] + 1, j]
    return True


@kernel
def logarithmic_reduction(down: Floats, local: Floats, up: Floats, labels: Ints) -> tuple[Floats, int]:
    """G and the number of steps, which is MOST_STEPS if it did not converge.

    Latouche and Ramaswami, "A logarithmic reduction algorithm for quasi-birth-death processes", with the row
    sums of Ye, "On Latouche-Ramaswami's logarithmic reduction algorithm for quasi-birth-and-death processes".
    """
    size = len(local)
    square = (size, size)
    falls, rises, returns = np.zeros(square), np.zeros(square), np.zeros(square)
    add_matrix(falls, down)
    add_matrix(rises, up)
    add_matrix(returns, local)
    passage, climb = np.zeros(square), np.zeros(square)
    masses = np.zeros((size,))
    for step in range(MOST_STEPS):
        for i in range(size):
            masses[i] = total(falls[i]) + total(rises[i])
        factor(returns, masses)
        substitute(returns, falls)
        substitute(returns, rises)
        higher = np.zeros(square)
        if step == 0:
            add_matrix(passage, falls)
            add_matrix(higher, rises)
        else:
            add_product(passage, climb, falls)
            add_product(higher, climb, rises)
        climb = higher
        for i in range(size):
            masses[i] = total(climb[i])
        if settle(passage, masses, falls, labels):
            return passage, step
        two_falls, two_rises, returns = np.zeros(square), np.zeros(square), np.zeros(square)
        add_product(returns, falls, rises)
        add_product(returns, rises, falls)
        add_product(two_falls, falls, falls)
        add_product(two_rises, rises, rises)
        falls, rises = two_falls, two_rises
    return passage, MOST_STEPS


# A power series with square coefficients is stored as one tall matrix, the coefficients on top of each other.


@kernel
def series_product(left: Floats, right: Floats) -> Floats:
    """The product of two series, with one spare term. An FFT would lose the small entries."""
    size = right.shape[1]
    result = np.zeros((len(left) + len(right), size))
    for start in range(0, len(right), size):
        add_product(result[start : start + len(left)], left, right[start : start + size])
    return result


@kernel
def shorten(series: Floats, most_terms: int, cutoff: float) -> int:
    """Lump the last term into the one before while terms are many or negligible. Returns the rows left."""
    size = series.shape[1]
    rows = len(series)
    while rows > 3 * size:
        if rows <= most_terms * size:
            for i in range(size):
                if total(series[rows - size + i]) > cutoff * total(series[2 * size + i]):
                    return rows
        for i in range(rows - size, rows):
            for j in range(size):
                series[i - size, j] += series[i, j]
        rows -= size
    return rows


@kernel
def series_quotient(even: Floats, odd: Floats, most_terms: int, cutoff: float) -> Floats:
    """The series (I - odd(z))^-1 even(z), whose last term takes the exact sum of all later ones."""
    size = even.shape[1]
    stay, wander, visits = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    stay_exits, wander_exits = np.zeros((size,)), np.zeros((size,))
    pending = np.zeros((most_terms * size + len(even), size))
    for row in range(len(even)):
        i = row % size
        for j in range(size):
            pending[row, j] = even[row, j]
            wander_exits[i] += even[row, j]
            stay_exits[i] += even[row, j]
            if row < size:
                stay[i, j] = wander[i, j] = odd[i, j]
                visits[i, j] = i == j
            elif row < len(odd):
                wander[i, j] += odd[row, j]
                stay_exits[i] += odd[row, j]
    factor(stay, stay_exits)
    substitute(stay, visits)
    factor(wander, wander_exits)

    # Each finished term is pushed forward through the odd series.
    result = np.zeros(((most_terms + 1) * size, size))
    rest = np.zeros((size,))
    done, negligible = 0, False
    while done < most_terms * size and not negligible:
        term = result[done : done + size]
        add_product(term, visits, pending[done : done + size])
        add_product(pending[done + size : done + len(odd)], odd[size:], term)
        done += size
        for i in range(size):
            rest[i] = 0.0
            for row in range(done + i, done + len(even), size):
                rest[i] += total(pending[row])
        negligible = True
        for i in range(size):
            negligible = negligible and dot(visits[i], rest) <= cutoff
    for row in range(len(even)):
        for j in range(size):
            result[done + row % size, j] += pending[done + row, j]
    substitute(wander, result[done : done + size])
    return result[: done + size]
