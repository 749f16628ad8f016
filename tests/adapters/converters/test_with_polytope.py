import numpy as np
import polytope
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

import ddreach as dd
import ddreach_adapters as adapters
from support import case, zonotope
from support.conversions import assert_rows_hold, each_awkward, exact_corners, random_zonotope

pytestmark = pytest.mark.filterwarnings("error::ddreach_adapters.OuterApproximationWarning")


def support(P, directions):
    return np.array([-linprog(-d, P.A, P.b, bounds=(None, None)).fun for d in directions])


def outer(Z, **options):
    with pytest.warns(adapters.OuterApproximationWarning, match="max_facets") as caught:
        P = adapters.to_polytope(Z, **options)
    assert caught[0].filename == __file__
    return P


def looseness(Z, P):
    directions = np.random.default_rng(0).normal(size=(60, Z.dim))
    middle = directions @ Z.center
    return np.mean((support(P, directions) - middle) / (Z.support(directions) - middle))


def box_around(Z):
    lower, upper = Z.bounds()
    return polytope.box2poly(np.column_stack([lower - 1, upper + 1]))


@pytest.mark.parametrize(("n", "p"), [(2, 7), (3, 6), (4, 7)])
def test_a_set_that_fits_is_exact_and_carries_its_vertices(n, p):
    Z = random_zonotope(n, n, p)
    P = adapters.to_polytope(Z)
    hull = ConvexHull(exact_corners(Z).astype(float))
    assert len(P.b) == len(np.unique(hull.equations.round(8), axis=0))
    assert support(P, hull.equations[::5, :-1]) == pytest.approx(-hull.equations[::5, -1])
    assert len(polytope.extreme(P)) == len(hull.vertices)
    assert ConvexHull(P.vertices).volume == pytest.approx(hull.volume)


@each_awkward
def test_awkward_sets_are_contained_tightly_and_survive_intersect(Z):
    P = adapters.to_polytope(Z)
    assert_rows_hold(Z, np.column_stack([P.b, -P.A]))
    directions = np.random.default_rng(0).normal(size=(6, Z.dim))
    assert support(P, directions) == pytest.approx(Z.support(directions), rel=1e-9, abs=3e-6)
    assert not polytope.is_empty(P.intersect(box_around(Z)))


@pytest.mark.parametrize("thickness", [0, 1e-14, 1e-10, 1e-7, 1e-6])
@pytest.mark.parametrize(("rank", "shift"), [(0, 1e7), (1, 0), (1, 1e7), (2, 1e3)])
def test_thin_oblique_sets_keep_their_outline(thickness, rank, shift):
    rng = np.random.default_rng(rank)
    G = rng.normal(size=(3, rank)) @ rng.normal(size=(rank, 4))
    Z = dd.Zonotope(shift * rng.normal(size=3), G + thickness * rng.normal(size=(3, 4)))
    P = adapters.to_polytope(Z)
    assert not polytope.is_empty(P.intersect(box_around(Z)))
    assert_rows_hold(Z, np.column_stack([P.b, -P.A]))
    directions = rng.normal(size=(4, 3))
    assert (support(P, directions) - Z.support(directions)).max() < 1e-2


@pytest.mark.parametrize("seed", range(12))
def test_long_needles_survive_intersect(seed):
    rng = np.random.default_rng(seed)
    G = 1e6 * np.outer(rng.normal(size=2), rng.normal(size=4)) + 1e-4 * rng.normal(size=(2, 4))
    Z = dd.Zonotope(1e7 * rng.normal(size=2), G)
    P = adapters.to_polytope(Z)
    assert not polytope.is_empty(P.intersect(box_around(Z)))
    assert_rows_hold(Z, np.column_stack([P.b, -P.A]))


def test_the_budget_counts_real_facets_not_those_of_general_position():
    plane = random_zonotope(0, 2, 6)
    Z = plane.cartesian_product(plane)
    assert len(adapters.to_polytope(Z, max_facets=24).b) == 24
    assert len(outer(Z, max_facets=23).b) == 22


@pytest.mark.parametrize("budget", [10, 41, 500])
def test_every_outer_facet_touches_and_the_bounds_are_exact(budget):
    Z = random_zonotope(1, 5, 40)
    P = outer(Z, max_facets=budget)
    assert len(P.b) <= budget
    assert_rows_hold(Z, np.column_stack([P.b, -P.A])[:60])
    assert P.b == pytest.approx(Z.support(P.A), rel=1e-12)
    assert pytest.approx(np.array(Z.bounds()), rel=1e-9) == np.hstack(P.bounding_box).T
    assert P.vertices is None


def test_an_elongated_set_is_as_tight_as_a_round_one():
    stretch = np.random.default_rng(0).normal(size=(5, 5)) * np.logspace(-2, 2, 5)
    Z = stretch @ random_zonotope(2, 5, 125)
    assert looseness(Z, outer(Z)) < 1.10


def test_an_outer_polytope_of_a_flat_set_is_thin():
    Z = np.array([[1, 0], [0, 1], [1, 1], [0, 0]]) @ random_zonotope(3, 2, 60)
    P = outer(Z, max_facets=30)
    assert support(P, np.array([[1, 1, -1, 0], [0, 0, 0, 1]])).max() < 2e-6
    assert not polytope.is_empty(P.intersect(box_around(Z)))


def test_the_five_dimensional_example_meets_its_target():
    stored = case("tightness/box-1000-loose")
    data = dd.Trajectories.from_transitions(stored["x"], stored["u"], stored["x_next"])
    model = dd.fit_linear(data, zonotope(stored["noise"]))
    Z = dd.reach(model, zonotope(stored["initial"]), zonotope(stored["inputs"]), stored["steps"])[
        -1
    ]
    P = outer(Z)
    assert looseness(Z, P) < 1.10
    assert pytest.approx(np.array(Z.bounds()), rel=1e-9) == np.hstack(P.bounding_box).T


def test_reduce_leaves_a_sliver_bounded():
    Z = dd.Zonotope([0, 0], [[1, 1], [0, 4e-4]])
    reduced = polytope.reduce(adapters.to_polytope(Z))
    assert pytest.approx(np.array(Z.bounds()), abs=1e-3) == np.hstack(reduced.bounding_box).T


@pytest.mark.parametrize(
    ("Z", "options", "message"),
    [
        (dd.Zonotope([0, 0], 1e20 * np.eye(2)), {}, "infinity"),
        (dd.Zonotope([0], [[1e308, 1e308]]), {}, "overflow"),
        (dd.Zonotope([0, 0]), {"max_facets": 3}, "at least 4"),
        (dd.Zonotope([0, 0]), {"max_facets": 4.5}, "whole number"),
        (dd.Zonotope([0, 0]), {"max_facets": 10**12}, "limit"),
        (dd.ReachSets([dd.Zonotope([0])]), {}, "one Zonotope"),
    ],
)
def test_refusals(Z, options, message):
    with pytest.raises(dd.DDReachError, match=message):
        adapters.to_polytope(Z, **options)


@pytest.mark.parametrize(
    "Q",
    [
        polytope.Polytope(np.array([[-1, 0]]), np.array([0])),
        polytope.Polytope(-np.eye(2), np.zeros(2)),
        polytope.box2poly([[0, 0], [0, 0]]),
        polytope.box2poly([[-0.5, 0.5], [0, 0]]),
        polytope.box2poly([[1, 2], [-1, 1]]),
    ],
    ids=["half-space", "quadrant", "point", "segment", "touching"],
)
def test_overlaps_that_polytope_misses_are_not_safe(Q):
    square = dd.Zonotope([0, 0], np.eye(2))
    assert polytope.is_empty(adapters.to_polytope(square).intersect(Q))
    assert dd.check([square], unsafe=Q).verdict != "safe"
    assert dd.check([square + np.array([-5, 0])], unsafe=Q).verdict == "safe"


def test_a_region_becomes_a_union():
    boxes = [polytope.box2poly([[0, 1], [0, 1]]), polytope.box2poly([[3, 4], [0, 1]])]
    region = adapters.from_polytope(polytope.Region(boxes))
    assert region.contains([[0.5, 0.5], [2, 0.5], [3.5, 0.5]]).tolist() == [True, False, True]
    assert isinstance(adapters.from_polytope(polytope.Region(boxes[:1])), dd.Region)
    assert isinstance(adapters.from_polytope(boxes[0]), dd.Polyhedron)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (polytope.Polytope(), "no inequalities"),
        (polytope.Region(), "no inequalities"),
        (polytope.Polytope(np.eye(2), np.array([1, np.nan])), "NaN"),
        (np.eye(2), "must be a polytope"),
    ],
    ids=["empty", "empty region", "NaN", "array"],
)
def test_what_is_no_set_is_refused(value, message):
    with pytest.raises(dd.DDReachError, match=message):
        adapters.from_polytope(value)
