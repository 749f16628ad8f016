import itertools
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddreach as dd
from support import seeds
from support.systems import in_zonotope

HEXAGON = dd.Zonotope([1, -2], [[1, 0, 3], [0, 1, 3]])


def corners(zonotope):
    signs = np.array(list(itertools.product((-1, 1), repeat=zonotope.generators.shape[1])))
    return zonotope.center + signs @ zonotope.generators.T


@given(seeds)
def test_operations_agree_with_their_corner_points(seed):
    rng = np.random.default_rng(seed)
    Z, other = (dd.Zonotope(rng.normal(size=3), rng.normal(size=(3, p))) for p in (4, 2))
    M, v, points = rng.normal(size=(2, 3)), rng.normal(size=3), corners(Z)
    pairs = list(itertools.product(points, corners(other)))
    for result, expected in [
        (M @ Z, points @ M.T),
        (M.tolist() @ Z, points @ M.T),
        (Z + v, points + v),
        (v + Z, points + v),
        (np.float64(-2) * Z, -2 * points),
        (Z + other, [a + b for a, b in pairs]),
        (Z - other, [a - b for a, b in pairs]),
        (Z.cartesian_product(other), [np.append(a, b) for a, b in pairs]),
        (Z.project([2, 0]), points[:, [2, 0]]),
    ]:
        directions = rng.normal(size=(9, result.dim))
        np.testing.assert_allclose(
            result.support(directions), (expected @ directions.T).max(axis=0)
        )
        np.testing.assert_allclose(result.bounds(), [np.min(expected, 0), np.max(expected, 0)])


@pytest.mark.parametrize(
    ("center", "generators", "point", "inside"),
    [
        ([0, 0], [[1, 0, 3], [0, 1, 3]], [3.9, 2.1], True),
        ([0, 0], [[1], [1]], [1, -1], False),
        ([1, 2], np.zeros((2, 0)), [1, 2], True),
        ([1, 2], np.zeros((2, 0)), [1, 2 + 1e-9], False),
        ([0, 0], None, [0, 1e-300], False),
        ([0, 0, 0], [[1, 0, 2], [0, 1, 1], [0, 0, 0]], [3, 2, 0], True),
        ([0, 0, 0], [[1, 0, 2], [0, 1, 1], [0, 0, 0]], [0, 0, 1e-12], False),
        ([5], [[1, -2]], 8, True),
    ],
)
def test_membership_of_small_awkward_sets(center, generators, point, inside):
    assert dd.Zonotope(center, generators).contains(point) is inside


@given(seeds, st.integers(1, 6), st.integers(1, 30), st.integers(-8, 8))
def test_membership_is_sharp_at_vertices_on_every_scale(seed, n, p, power):
    rng = np.random.default_rng(seed)
    units = 10.0**power * 10.0 ** rng.integers(-3, 4, (n, 1))
    generators = rng.normal(size=(n, p))
    Z = dd.Zonotope(units[:, 0] * rng.normal(size=n), units * generators)
    offsets = np.sign(rng.normal(size=(6, n)) @ generators) @ Z.generators.T
    assert Z.contains(Z.center + offsets).all()
    assert not Z.contains(Z.center + (1 + 1e-7) * offsets).any()
    assert Z.contains(Z.center + offsets[0])
    assert not Z.contains(Z.center + (1 + 1e-7) * offsets[0])


@pytest.mark.parametrize(("n", "p"), [(2, 9), (5, 40)])
def test_membership_of_many_points_agrees_with_a_linear_program(n, p):
    rng = np.random.default_rng(n)
    Z = dd.Zonotope(np.zeros(n), rng.normal(size=(n, p)))
    points = rng.uniform(*Z.bounds(), (150, n)) * (0.7 if n > 2 else 1)
    expected = [in_zonotope(Z, point) for point in points]
    assert 10 < sum(expected) < 140
    assert Z.contains(points).tolist() == expected


@given(seeds, st.integers(1, 4))
def test_intersection_agrees_with_a_linear_program(seed, n):
    rng = np.random.default_rng(seed)
    a, b = (dd.Zonotope(rng.normal(size=n), rng.normal(size=(n, rng.integers(5)))) for _ in "ab")
    expected = in_zonotope(dd.Zonotope(a.center, np.hstack([a.generators, b.generators])), b.center)
    assert a.intersects(b) == b.intersects(a) == expected
    assert a.intersects(dd.Polyhedron(*b.halfspaces())) == expected


def test_sets_whose_boxes_overlap_can_be_apart_and_touching_sets_meet():
    diagonal = dd.Zonotope([0, 0], [[1], [1]])
    assert not diagonal.intersects(diagonal + np.array([0.1, -0.1]))
    assert diagonal.intersects(diagonal + np.array([2, 2]))


@pytest.mark.parametrize("method", ["girard", "pca"])
@given(seed=seeds, n=st.integers(1, 4), order=st.sampled_from([1, 1.5, 3]), rank=st.integers(1, 4))
def test_reduction_encloses_with_few_generators(method, seed, n, order, rank):
    rng = np.random.default_rng(seed)
    Z = dd.Zonotope(rng.normal(size=n), rng.normal(size=(n, rank)) @ rng.normal(size=(rank, 25)))
    reduced, directions = Z.reduce(order, method), rng.normal(size=(200, n))
    assert reduced.generators.shape[1] <= order * n
    assert (reduced.support(directions) >= Z.support(directions)).all()
    if method == "girard":
        np.testing.assert_allclose(reduced.bounds(), Z.bounds())


@given(st.floats(-1e300, 1e300), st.floats(-1e300, 1e300))
def test_a_box_covers_its_bounds_in_exact_arithmetic(a, b):
    Z = dd.Zonotope.from_bounds([min(a, b)], [max(a, b)])
    center, radius = Fraction(Z.center[0]), Fraction(Z.generators.sum())
    assert center - radius <= min(a, b) <= max(a, b) <= center + radius


def test_samples_are_inside_and_seeded():
    points = HEXAGON.sample(500, rng=3)
    assert points.shape == (500, 2)
    assert HEXAGON.contains(points).all()
    assert (points == HEXAGON.sample(500, np.random.default_rng(3))).all()
    assert {*map(tuple, HEXAGON.sample(200, 0, extreme=True))} == {*map(tuple, corners(HEXAGON))}


def test_sets_are_immutable_also_after_pickling():
    center = np.zeros(2)
    Z = dd.Zonotope(center, np.eye(2), basis="empirical")
    center[0] = 5
    for each in (Z, pickle.loads(pickle.dumps(Z))):
        assert (each.center[0], each.basis) == (0, "empirical")
        with pytest.raises(ValueError, match="read-only"):
            each.generators[0, 0] = 2
        with pytest.raises(AttributeError):
            each.center = center


def test_an_estimate_marks_everything_that_is_computed_from_it():
    Z = dd.Zonotope([0, 0], np.ones((2, 5)), basis="empirical")
    derived = [
        np.eye(2) @ Z,
        HEXAGON + Z,
        -Z,
        Z.project(0),
        Z.reduce(1),
        HEXAGON.cartesian_product(Z),
    ]
    assert {each.basis for each in derived} == {"empirical"}
    assert "empirical" in repr(Z)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dd.Zonotope([0, np.nan], np.eye(2)), r"`center` holds NaN at index \[1\]"),
        (lambda: dd.Zonotope([0], [[np.inf]]), "`generators` holds infinity"),
        (lambda: dd.Zonotope([0, 0], np.ones((3, 2))), r"shape \(2, k\).*transposed"),
        (lambda: dd.Zonotope([0, 0], [[1, 2], [3]]), "rows of equal length"),
        (lambda: dd.Zonotope(["1"], [[1]]), "real numbers"),
        (lambda: dd.Zonotope([1j], [[1]]), "real numbers"),
        (lambda: dd.Zonotope(np.ma.masked_equal([1, 2], 2)), "masked"),
        (lambda: dd.Zonotope([0, 0], [5, 5]), "radii of a box or one generator"),
        (lambda: dd.Zonotope([], []), "has none"),
        (lambda: dd.Zonotope.from_bounds([0, 2], [1, 1]), r"index \[1\]"),
        (lambda: HEXAGON + np.ones(3), r"shape \(2,\)"),
        (lambda: np.eye(3) @ HEXAGON, r"shape \(rows, 2\)"),
        (lambda: HEXAGON * np.eye(2), "Use `M @ Z`"),
        (lambda: HEXAGON.contains(np.ones((2, 5))), "transposed"),
        (lambda: HEXAGON.project([2]), "from 0 to 1"),
        (lambda: HEXAGON.reduce(0.5), "at least 1"),
        (lambda: HEXAGON.reduce(1, "box"), "'girard' or 'pca'"),
        (lambda: HEXAGON.sample(10**15), "memory"),
    ],
)
def test_bad_input_names_the_argument(call, message):
    with pytest.raises(dd.DDReachError, match=message):
        call()
