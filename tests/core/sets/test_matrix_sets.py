import numpy as np
import pytest
from hypothesis import given

import ddreach as dd
from support import seeds


@given(seeds)
def test_products_hold_every_matrix_times_every_point(seed):
    rng = np.random.default_rng(seed)
    M = dd.MatrixZonotope(rng.normal(size=(2, 3)), rng.normal(size=(4, 2, 3)))
    Z = dd.Zonotope(rng.normal(size=3), rng.normal(size=(3, 2)))
    matrices, points = M.sample(50, rng, extreme=True), Z.sample(50, rng, extreme=True)
    products = np.einsum("kij,kj->ki", matrices, points)
    assert (M @ Z).generators.shape == (2, 2 + 4 * 3)
    assert (M @ Z).contains(products).all()
    assert (M.interval_matrix() @ Z).contains(products).all()
    assert M.contains(matrices[0])
    assert not M.contains(M.center + 1.001 * (matrices[0] - M.center))


def test_membership_is_not_that_of_the_interval_matrix():
    M = dd.MatrixZonotope(np.zeros((1, 2)), [[[1, 1]]])
    assert M.interval_matrix().contains([[1, -1]])
    assert not M.contains([[1, -1]])


def test_conversions_between_the_forms():
    intervals = dd.IntervalMatrix([[0, 1], [-2, 3]], [[2, 1], [0, 7]])
    M = intervals.matrix_zonotope()
    assert M.generators.shape == (3, 2, 2)
    assert M.interval_matrix().lower.tolist() == intervals.lower.tolist()
    assert M.interval_matrix().upper.tolist() == intervals.upper.tolist()
    assert np.array(intervals.zonotope().bounds()).tolist() == [[0, -2], [2, 7]]


def test_a_matrix_zonotope_without_generators():
    M = dd.MatrixZonotope(2 * np.eye(2), [])
    assert M.contains(2 * np.eye(2))
    assert (M @ dd.Zonotope([1, 1], np.eye(2))).bounds()[1].tolist() == [4, 4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dd.MatrixZonotope(np.eye(2), np.ones((2, 2, 3))), r"\(count, 2, 2\)"),
        (lambda: dd.IntervalMatrix([[1]], [[0]]), "`lower` must not be above"),
        (lambda: dd.IntervalMatrix([[1, 2]], [[3], [4]]), "transposed"),
        (lambda: dd.IntervalMatrix([[0]], [[np.inf]]).matrix_zonotope(), "unbounded"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(dd.DDReachError, match=message):
        call()
