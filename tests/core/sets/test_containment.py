"""Sets in sets, erosion, and the basis of a polyhedron."""

import copy
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import ddreach as dd
import ddreach_adapters as adapters
from ddreach.arrays import exact
from support import seeds

SQUARE = dd.Zonotope([0, 0], np.eye(2))
TRIANGLE = dd.Polyhedron([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])


def least_factor(generators, points):
    """The least multiple of the centred zonotope that holds all points, by SciPy."""
    n, p = generators.shape
    within = np.column_stack([np.vstack([np.eye(p), -np.eye(p)]), -np.ones(2 * p)])
    equal = np.column_stack([generators, np.zeros(n)])
    cost = np.append(np.zeros(p), 1)
    return max(linprog(cost, within, np.zeros(2 * p), equal, x, (None, None)).fun for x in points)


@given(seeds, st.integers(1, 4), st.integers(0, 4), st.integers(0, 3), st.booleans())
def test_containment_turns_where_the_corners_say(seed, n, more, q, flat):
    rng = np.random.default_rng(seed)
    outer, inner = rng.normal(size=(n, n + more)), rng.normal(size=(n, q))
    offset = rng.normal(size=n)
    signs = np.array(list(itertools.product([-1, 1], repeat=q)))
    factor = least_factor(outer, offset + signs @ inner.T)
    lift = rng.normal(size=(n + flat, n)) * 10.0 ** rng.integers(-6, 7, (n + flat, 1))
    other = lift @ dd.Zonotope(offset, inner)
    for share, expected in [(1 + 1e-6, True), (1 - 1e-6, False)]:
        assert (lift @ dd.Zonotope(np.zeros(n), share * factor * outer)).contains(other) is expected


@given(seeds, st.integers(2, 3), st.integers(0, 3))
def test_a_simplex_is_held_when_its_corners_are(seed, n, more):
    rng = np.random.default_rng(seed)
    outer, corners = rng.normal(size=(n, n + more)), rng.normal(size=(n + 1, n))
    rows = np.linalg.inv(np.column_stack([corners, np.ones(n + 1)])).T
    simplex, factor = dd.Polyhedron(-rows[:, :-1], rows[:, -1]), least_factor(outer, corners)
    assert dd.Zonotope(np.zeros(n), (1 + 1e-6) * factor * outer).contains(simplex)
    assert not dd.Zonotope(np.zeros(n), (1 - 1e-6) * factor * outer).contains(simplex)


def test_flat_empty_and_unbounded_sets():
    segment = dd.Zonotope([0, 0], [[2], [2]])
    assert not segment.contains(SQUARE)
    assert not segment.contains(1e-9 * SQUARE)
    assert not segment.contains(TRIANGLE)
    assert segment.contains(0.5 * segment + [1, 1])
    assert segment.contains(dd.Polyhedron([[1, -1], [-1, 1], [1, 0], [-1, 0]], [0, 0, 2, 1]))
    assert SQUARE.contains(0.5 * segment)
    assert SQUARE.contains(TRIANGLE)
    assert SQUARE.contains(dd.Polyhedron([[0, 0]], [-1]))
    assert not SQUARE.contains(dd.Polyhedron([[1, 1]], [0]))
    assert dd.Zonotope([1, 2]).contains(dd.Zonotope([1, 2]))
    assert not dd.Zonotope([0, 0]).contains(1e-300 * SQUARE)
    with pytest.raises(dd.DDReachError, match="dimension 2, not 1"):
        SQUARE.contains(dd.Zonotope([0]))


def test_the_boundary_does_not_push_out_the_rim_of_a_thin_plate():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    plate = turn @ dd.Zonotope([0, 0, 0], [[1, 0, 1], [0, 1, 1], [0, 0, 1e-12]])
    assert plate.contains(turn @ dd.Zonotope([0, 0, 0], [[1], [-1], [0]]))
    assert not plate.contains(turn @ dd.Zonotope([0, 0, 0], [[1.001], [-1.001], [0]]))


def test_large_sets_are_decided_where_a_proof_is_quick_and_else_refused():
    rng = np.random.default_rng(0)
    big, other = (dd.Zonotope(np.ones(12), rng.normal(size=(12, 120))) for _ in range(2))
    assert big.contains(big)
    assert big.reduce(2).contains(big)
    assert big.reduce(1, "pca").contains(big)
    assert not big.contains(big.reduce(2))
    assert not big.contains(other)
    assert big.contains(0.1 * other)
    with pytest.raises(dd.TooLargeError, match="`project`"):
        big.contains(0.55 * other)


def test_a_polyhedron_holds_sets():
    assert TRIANGLE.contains(dd.Zonotope.from_bounds([0, 0], [0.5, 0.5]))
    assert not TRIANGLE.contains(dd.Zonotope.from_bounds([0, 0], [0.5, 0.500001]))
    assert TRIANGLE.contains(TRIANGLE)
    assert not TRIANGLE.contains(dd.Polyhedron([[1, 1]], [1]))
    assert dd.Polyhedron([[1, 1]], [1]).contains(TRIANGLE)


@pytest.mark.parametrize(("rows", "n", "p"), [(5, 2, 0), (6, 3, 4), (40, 5, 30)])
def test_erosion_is_inner_and_tight(rows, n, p):
    rng = np.random.default_rng(rows)
    A, b, c, G = (rng.normal(size=shape) for shape in [(rows, n), rows, n, (n, p)])
    eroded = dd.Polyhedron(A, b).erode(dd.Zonotope(c, G))
    right = exact(b) - exact(A) @ exact(c) - np.abs(exact(A) @ exact(G)).sum(axis=1)
    assert (eroded.A == A).all()
    assert (exact(eroded.b) <= right).all()
    assert eroded.b == pytest.approx(right.astype(float), abs=1e-11)


def test_erosion_can_leave_a_point_or_nothing():
    box = dd.Polyhedron.from_bounds([-1, -1], [1, 1])
    assert np.array(box.erode(SQUARE).bounds()).tolist() == [[0, 0], [0, 0]]
    assert box.erode(np.nextafter(1, 2) * SQUARE).is_empty()
    assert np.array(box.erode(TRIANGLE).bounds()).tolist() == [[-1, -1], [0, 0]]
    assert box.erode(dd.Polyhedron([[1, 0]], [0])).is_empty()


def test_the_basis_of_a_polyhedron_passes_on():
    rough = dd.Polyhedron(TRIANGLE.A, TRIANGLE.b, basis="empirical")
    far = dd.Zonotope([5, 5])
    results = [pickle.loads(pickle.dumps(rough)), copy.deepcopy(rough), rough.erode([0, 0])]
    results += [TRIANGLE.erode(dd.Zonotope([0, 0], basis="empirical")), TRIANGLE.erode(rough)]
    results += [adapters.enclosing_zonotope(rough), dd.check(far, unsafe=[TRIANGLE, rough])]
    results += [dd.check(dd.Zonotope([0.1, 0.1]), safe=rough)]
    assert {result.basis for result in results} == {"empirical"}
    assert TRIANGLE.basis == dd.check(far, unsafe=TRIANGLE).basis == "guaranteed"
    assert "empirical" in repr(rough)
    with pytest.raises(dd.DDReachError, match="`basis` must be"):
        dd.Polyhedron([[1]], [1], basis="sure")
