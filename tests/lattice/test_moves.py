"""Moves as the matrices of ladder operators."""

from functools import reduce

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import assert_close

from lfops.lattice.moves import Factor, Move, Transition, backwards, root_power, walk

SIZE = 12
LOWER = np.diag(np.sqrt(np.arange(1.0, SIZE)), 1)
LETTERS = [
    (Move(1, (-1,), (Factor((1,), 0, 1),)), LOWER),
    (Move(-1, (1,), (Factor((1,), 1, 1),)), -LOWER.T),
    (Move(1, (-1,), (Factor((1,), 0, 0),)), np.eye(SIZE, k=1)),
    (Move(1, (0,), (Factor((1,), -1, -2),)), np.diag([0, 0, *(1 / np.arange(1, SIZE - 1))])),
]


def as_matrix(*path):
    """The first six columns, which no word here carries to the end of the matrix."""
    start, ends, amplitudes = walk(path, np.arange(6)[:, None])
    np.add.at(found := np.zeros((SIZE, 6)), (ends[:, 0], start), amplitudes)
    return found


@settings(max_examples=60)
@given(st.lists(st.sampled_from(LETTERS), min_size=1, max_size=5))
def test_a_word_is_the_product_of_its_matrices(word):
    moves, matrices = zip(*word, strict=True)
    expected = reduce(np.matmul, matrices[::-1])
    steps = [Transition(False, (move,)) for move in moves]
    for path in (steps, [Transition(False, (reduce(Move.then, moves),))]):
        assert_close(as_matrix(*path), expected[:, :6])
        assert_close(as_matrix(*backwards(path)), expected.T[:, :6])


def test_a_transition_is_the_sum_of_its_moves():
    moves, matrices = zip(*LETTERS, strict=True)
    step = Transition(False, moves)
    assert_close(as_matrix(step, step), (sum(matrices) @ sum(matrices))[:, :6])


def test_every_power_vanishes_beyond_the_edge():
    for power in (-2, -1, 0, 1, 2):
        assert root_power(np.array([-4, 0, 1, 4]), power).tolist() == [0, 0, 1, 2.0**power]
