import numpy as np
import pytest
from helpers import close, random_stochastic, stationary

import mam


@pytest.mark.parametrize("size", [1, 2, 7, 60])
def test_random_chains_with_entries_over_many_decades(size):
    matrix = random_stochastic(np.random.default_rng(size), size, decades=60)
    solution = mam.Chain(matrix).solve()
    close(solution.pi, stationary(matrix), solution.diagnostics.error_estimate)
    assert solution.diagnostics.error_estimate < 1e-12


def test_a_generator_with_or_without_its_diagonal():
    close(mam.Chain([[-3, 3], [4, -4]]).solve().pi, [4 / 7, 3 / 7])
    close(mam.Chain([[0, 3], [4, 0]], time="continuous").solve().pi, [4 / 7, 3 / 7])
    with pytest.raises(mam.ModelError, match='time="continuous"'):
        mam.Chain([[0, 3], [4, 0]])


def test_two_wells_behind_a_valley_deeper_than_floating_point():
    ups = np.repeat([1e-10, 1], 50)
    pi = mam.Chain(np.diag(ups, 1) + np.diag(ups[::-1], -1), time="continuous").solve().pi
    close(pi[[0, 20, 80, 100]], 0.5 * (1 - 1e-10) * np.array([1, 1e-200, 1e-200, 1]))


def test_closed_classes_and_transient_states():
    assert mam.Chain([[-1, 1], [0, 0]]).solve().pi.tolist() == [0, 1]
    chain = mam.Chain([[0.5, 0.25, 0.25, 0], [0, 1, 0, 0], [0, 0, 0.5, 0.5], [0, 0, 1, 0]])
    with pytest.raises(mam.ReducibleError, match=r"2 closed classes.*solve_classes"):
        chain.solve()
    close([solution.pi for solution in chain.solve_classes()], [[0, 1, 0, 0], [0, 0, 2 / 3, 1 / 3]])


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.5, 0.5], [0.5, 0.50001]], "row 1 of the matrix sums to 1.00001"),
        ([[1.5, -0.5], [0.5, 0.5]], r"matrix\[0\]\[1\]: must not be negative"),
        ([[0.5, 0.5], [np.nan, 0.5]], r"matrix\[1\]\[0\]"),
        ([[0.5, 0.5, 0], [0.5, 0.5, 0]], "square, got 2 x 3"),
        ([[0.5, 0.5], [1]], "different lengths"),
    ],
)
def test_bad_matrices_name_the_place(matrix, message):
    with pytest.raises(mam.ModelError, match=message):
        mam.Chain(matrix)
