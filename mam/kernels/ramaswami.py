"""From first passages to level probabilities, for chains that fall by up to `reach` levels at once.

Ramaswami, "A stable recursion for the steady state vector in Markov chains of M/G/1 type".

`jumps[reach + k]` is the block for a move of k levels. `ladder[i]` is the chance that the first passage
below a level ends i + 1 levels under it, by phase; with `reach` 1 it is the G matrix.
"""

import numpy as np

from mam.kernels.blas import add_matrix, add_product, dot, total
from mam.kernels.gth import eliminate_state, invert, relative_gap, substitute
from mam.kernels.jit import NEGLIGIBLE, SMALLEST_CHECKED, Floats, Ints, helper, kernel


@kernel
def mean_moves(jumps: Floats, reach: int) -> tuple[Floats, Floats]:
    """The phase process, and by phase the mean number of levels lost (row 0) and gained (row 1)."""
    size = jumps.shape[1]
    phases, moves = np.zeros((size, size)), np.zeros((2, size))
    for index in range(len(jumps) - 1, -1, -1):  # Small terms first.
        add_matrix(phases, jumps[index])
        if index != reach:
            for i in range(size):
                moves[int(index > reach), i] += abs(index - reach) * total(jumps[index, i])
    return phases, moves


@kernel
def group_levels(jumps: Floats, reach: int, most_terms: int) -> Floats:
    """The blocks down, local, up by 1, ... of the chain on groups of `reach` levels, on top of each other.

    Jumps past the last of `most_terms` blocks end in that block.
    """
    size = jumps.shape[1]
    width = reach * size
    terms = max(3, min(most_terms, (len(jumps) + reach - 2) // reach + 1))
    series = np.zeros((terms * width, width))
    for offset in range(reach):
        for index in range(len(jumps) - 1, -1, -1):
            row = min((offset + index) // reach, terms - 1) * width + offset * size
            column = (offset + index) % reach * size
            for i in range(size):
                for j in range(size):
                    series[row + i, column + j] += jumps[index, i, j]
    return series


@kernel
def ladder_of_groups(returns: Floats, down: Floats, reach: int) -> Floats:
    """The ladder, from the flows back to a group of levels and those down from it. Overwrites `returns`."""
    width = len(down)
    size = width // reach
    exits = np.zeros((width,))
    for i in range(width):
        exits[i] = total(down[i])
    passage = np.zeros((size, width))
    add_product(passage, invert(returns, exits)[:size], down)
    ladder = np.zeros((reach, size, size))
    for depth in range(reach):
        for i in range(size):
            for j in range(size):
                ladder[depth, i, j] = passage[i, (reach - 1 - depth) * size + j]
    return ladder


@helper
def _fold(folded: Floats, blocks: Floats, ladder: Floats, lowest: int) -> None:
    """The flows into each level when all levels above it are skipped, down to those of level `lowest`."""
    for index in range(len(blocks) - 1, -1, -1):
        add_matrix(folded[index], blocks[index])
        if index >= lowest:
            for depth in range(min(len(ladder), index)):
                add_product(folded[index - 1 - depth], folded[index], ladder[depth])


@kernel
def rate_matrices(jumps: Floats, ladder: Floats) -> tuple[Floats, Floats, Floats, Floats, float]:
    """The folded jumps, the times N in a level before falling below it, the recursion's R_1, R_2, ..., the
    ladder after one more fixed-point step, and the relative size of that step.
    """
    reach, size, _ = ladder.shape
    folded = np.zeros(jumps.shape)
    _fold(folded, jumps, ladder, reach + 1)
    returns, exits = np.zeros((size, size)), np.zeros((size,))
    add_matrix(returns, folded[reach])
    for index in range(reach):
        for i in range(size):
            exits[i] += total(folded[index, i])
    times = invert(returns, exits)
    rates = np.zeros((len(jumps) - reach - 1, size, size))
    for k in range(len(rates)):
        add_product(rates[k], folded[reach + 1 + k], times)
    stepped = np.zeros(ladder.shape)
    residual = 0.0
    for depth in range(reach):
        add_product(stepped[depth], times, folded[reach - 1 - depth])
        for i in range(size):
            gap = relative_gap(stepped[depth, i], ladder[depth, i])
            residual = gap if gap > residual else residual
    return folded, times, rates, stepped, residual


@kernel
def censor_boundary(
    inner: Floats, leave: Floats, enter: Floats, folded: Floats, times: Floats, ladder: Floats
) -> tuple[Floats, Floats]:
    """The chain watched on its boundary, and the folded flows from there into each repeating level."""
    reach, size, _ = ladder.shape
    states = len(inner)
    outflows = np.zeros(leave.shape)
    _fold(outflows, leave, ladder, 1)
    censored = np.zeros((states, states))
    add_matrix(censored, inner)
    landings = np.zeros((reach, size, states))
    for level in range(reach - 1, -1, -1):
        direct = np.zeros((size, states))
        add_matrix(direct, enter[level])
        for rise in range(1, min(reach - level, len(folded) - reach)):
            add_product(direct, folded[reach + rise], landings[level + rise])
        add_product(landings[level], times, direct)
        if level < len(leave):
            add_product(censored, outflows[level], landings[level])
    return censored, outflows


@kernel
def geometric_sum(rate: Floats, weights: Floats, deficits: Floats, labels: Ints) -> Floats:
    """(I - rate)^-1, given that weights (I - rate) = deficits within each group of equal `labels`.

    `rate` is block triangular in the groups, and is overwritten, as is `deficits`.
    """
    size = len(rate)
    inverse = np.zeros((size, size))
    for k in range(size):
        inverse[k, k] = 1.0
        if weights[k] > SMALLEST_CHECKED:
            pivot = deficits[k]
            for i in range(k + 1, size):
                if labels[i] == labels[k]:
                    pivot += weights[i] * rate[i, k]
            pivot /= weights[k]
        else:  # The weight underflowed, so the phase is left too fast for this to cancel.
            pivot = 1.0 - rate[k, k]
        eliminate_state(rate, k, pivot)
        for j in range(k + 1, size):
            if labels[j] == labels[k]:
                deficits[j] += deficits[k] * rate[k, j]
    substitute(rate, inverse)
    return inverse


@kernel
def reverse_rates(rates: Floats) -> tuple[Floats, Floats]:
    """R_L ... R_1 and their tail sums, each as one row a target phase, to meet past levels in a dot product."""
    lags, size, _ = rates.shape
    weights, tails = np.zeros((size, lags * size)), np.zeros((size, lags * size))
    for position in range(lags):
        for i in range(size):
            for j in range(size):
                column = position * size + i
                weights[j, column] = rates[lags - 1 - position, i, j]
                tails[j, column] = weights[j, column] + (tails[j, column - size] if position else 0.0)
    return weights, tails


@kernel
def extend_levels(
    values: Floats, tails: Floats, start: int, source: Floats, weights: Floats, sums: Floats, closure: Floats
) -> None:
    """Run x_n = source_n + sum_k x_(n-k) R_k from level `start` on, and sum the tails x_n + x_(n+1) + ...

    `values` and `tails` are flat, level after level; `tails` has one more level. `weights` and `sums` come
    from `reverse_rates`, and `closure` is (I - R_1 - R_2 - ...)^-1.
    """
    size, window = weights.shape
    count = len(values) // size
    for n in range(start, count):
        span = min(window, n * size)
        past = values[n * size - span : n * size]
        for j in range(size):
            value = dot(past, weights[j, window - span :]) + (source[n, j] if n < len(source) else 0.0)
            values[n * size + j] = value if value > NEGLIGIBLE else 0.0
    span = min(window, count * size)
    for i in range(size):
        crossing = 0.0
        for n in range(len(source) - 1, count - 1, -1):
            crossing += source[n, i]
        crossing += dot(values[count * size - span :], sums[i, window - span :])
        for j in range(size):
            tails[count * size + j] += crossing * closure[i, j]
    # An earlier call has fixed the tail at `start`, and answers must not depend on the order of questions.
    for index in range(count * size - 1, (start + 1) * size - 1 if start else -1, -1):
        tails[index] = tails[index + size] + values[index]


@kernel
def horner(vectors: Floats, matrix: Floats) -> Floats:
    """The sum over n of vectors[n] @ matrix^n."""
    size = len(matrix)
    result, previous = np.zeros((size,)), np.zeros((size,))
    for n in range(len(vectors) - 1, -1, -1):
        result, previous = previous, result
        for j in range(size):
            value = vectors[n, j]
            for i in range(size):
                value += previous[i] * matrix[i, j]
            result[j] = value
    return result
