"""The G matrix by doubling: logarithmic reduction for QBDs, cyclic reduction for M/G/1-type chains.

Both watch the chain on every second level, then on every fourth, and so on. Both need a chain that drifts
down. Paths that are still above the start must come down by a step of the current chain, so they end in a
mixture of the normalised rows of its down block. Once those rows agree the remainder is known, however
much mass it has: the number of steps does not grow as the load nears 1.
"""

import numpy as np

from mam.kernels.blas import add_matrix, add_product, dot, total
from mam.kernels.gth import factor, invert, substitute
from mam.kernels.jit import NEGLIGIBLE, Floats, helper, kernel

MOST_STEPS = 128
_TOLERANCE = 2e-15


@helper
def _settle(known: Floats, pending: Floats, down: Floats, bounds: Floats) -> bool:
    """Add the `pending` mass of each row to `known`, if that fixes every entry to the tolerance."""
    size = len(known)
    low, high = bounds[0], bounds[1]
    for j in range(size):
        low[j], high[j] = 1.0, 0.0
    for i in range(size):
        mass = total(down[i])
        if mass > 0.0:
            for j in range(size):
                share = down[i, j] / mass
                low[j] = share if share < low[j] else low[j]
                high[j] = share if share > high[j] else high[j]
    for i in range(size):
        for j in range(size):
            doubt = pending[i] * (high[j] - low[j])
            if not 0.0 <= doubt <= _TOLERANCE * (known[i, j] + pending[i] * low[j]) + NEGLIGIBLE:
                return False
    for i in range(size):
        for j in range(size):
            known[i, j] += pending[i] * low[j]
    return True


@kernel
def logarithmic_reduction(down: Floats, local: Floats, up: Floats) -> tuple[Floats, int]:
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
    masses, bounds = np.zeros((size,)), np.zeros((2, size))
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
        if _settle(passage, masses, falls, bounds):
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
def _split(series: Floats) -> tuple[Floats, Floats]:
    """The even and the odd coefficients."""
    size = series.shape[1]
    terms = len(series) // size
    even, odd = np.zeros(((terms + 1) // 2 * size, size)), np.zeros((terms // 2 * size, size))
    for n in range(terms):
        half = odd if n % 2 else even
        add_matrix(half[n // 2 * size :], series[n * size : (n + 1) * size])
    return even, odd


@helper
def _add_series_product(out: Floats, left: Floats, right: Floats) -> None:
    size = out.shape[1]
    for start in range(0, len(right), size):
        add_product(out[start : start + len(left)], left, right[start : start + size])


@helper
def _shorten(series: Floats, most_terms: int, cutoff: float) -> int:
    """Lump the last terms into the one before while they are many or negligible. Returns the rows left."""
    size = series.shape[1]
    rows = len(series)
    while rows > 3 * size:
        if rows <= most_terms * size:
            for i in range(size):
                if total(series[rows - size + i]) > cutoff * total(series[2 * size + i]):
                    return rows
        add_matrix(series[rows - 2 * size : rows - size], series[rows - size : rows])
        rows -= size
    return rows


@kernel
def _crossing(even: Floats, odd: Floats, most_terms: int, cutoff: float) -> Floats:
    """The series (I - odd(z))^-1 even(z), whose last term takes the exact sum of all later ones."""
    size = even.shape[1]
    stay, wander = np.zeros((size, size)), np.zeros((size, size))
    stay_exits, wander_exits = np.zeros((size,)), np.zeros((size,))
    add_matrix(stay, odd[:size])
    for row in range(len(even)):
        wander_exits[row % size] += total(even[row])
        stay_exits[row % size] += total(even[row])
    for start in range(0, len(odd), size):
        add_matrix(wander, odd[start : start + size])
    for row in range(size, len(odd)):
        stay_exits[row % size] += total(odd[row])
    visits = invert(stay, stay_exits)
    factor(wander, wander_exits)

    # Solve by pushing each finished term forward through the odd series.
    pending = np.zeros((most_terms * size + len(even) + len(odd), size))
    add_matrix(pending, even)
    result = np.zeros(((most_terms + 1) * size, size))
    rest = np.zeros((size,))
    done = 0
    for _ in range(most_terms):
        add_product(result[done : done + size], visits, pending[done : done + size])
        add_product(pending[done + size : done + len(odd)], odd[size:], result[done : done + size])
        done += size
        for i in range(size):
            rest[i] = 0.0
            for row in range(done + i, done + len(even), size):
                rest[i] += total(pending[row])
        negligible = True
        for i in range(size):
            negligible = negligible and dot(visits[i], rest) <= cutoff
        if negligible:
            break
    remainder = result[done : done + size]
    for start in range(done, done + len(even), size):
        add_matrix(remainder, pending[start : start + size])
    substitute(wander, remainder)
    return result[: done + size]


@kernel
def cyclic_reduction(series: Floats, most_terms: int, cutoff: float) -> tuple[Floats, int]:
    """The flows back to the same level (U) and the number of steps, for blocks down, local, up by 1, ...

    Bini and Meini, "On the solution of a nonlinear matrix equation arising in queueing problems". Series are
    multiplied term by term, because an FFT would lose the small entries. Jumps longer than `most_terms` or
    rarer than `cutoff` are shortened, not dropped; the caller checks that this did no harm.
    """
    size = series.shape[1]
    first = np.zeros((len(series) + size, size))  # The flows out of the lowest level.
    add_matrix(first, series[size:])
    chain = np.zeros((len(series) + size, size))
    add_matrix(chain, series)
    bounds = np.zeros((2, size))
    for step in range(MOST_STEPS):
        chain = chain[: _shorten(chain, most_terms, cutoff)]
        first = first[: _shorten(first, most_terms, cutoff)]
        pending = np.zeros((size,))
        for row in range(size, len(first)):
            pending[row % size] += total(first[row])
        if _settle(first[:size], pending, chain[:size], bounds):
            return first[:size], step
        even, odd = _split(chain)
        crossing = _crossing(even, odd, most_terms, cutoff)
        chain = np.zeros((len(even) + len(crossing), size))
        add_matrix(chain[size:], odd)
        _add_series_product(chain, even, crossing)
        even, odd = _split(first)
        first = np.zeros((len(even) + len(crossing), size))
        add_matrix(first, even)
        _add_series_product(first, odd, crossing)
    return first[:size], MOST_STEPS
