import math
import sys
from fractions import Fraction

import numpy as np
import pytest

import ddreach as dd
import ddreach_adapters as adapters
from support.conversions import (
    assert_hull_holds,
    assert_rows_hold,
    cdd_converted,
    cdd_matrix,
    cdd_polyhedron,
    cdd_rows,
    each_awkward,
    exact_corners,
    exact_support,
    fractions,
    random_zonotope,
    require_cdd,
)

pytestmark = pytest.mark.filterwarnings("error::ddreach_adapters.OuterApproximationWarning")


def assert_same_as_cdd(Z):
    hull = cdd_converted(cdd_matrix([[1, *corner] for corner in exact_corners(Z)], "V"))
    vertices = sorted(cdd_rows(cdd_converted(hull)))
    assert sorted(cdd_rows(adapters.to_cdd(Z, "V", exact=True))) == vertices
    ours = adapters.to_cdd(Z, "H", exact=True)
    assert sorted(cdd_rows(cdd_converted(ours))) == vertices
    assert len(ours.lin_set) == len(hull.lin_set)
    if len(vertices) > 1:  # for a point, cdd adds the row 1 >= 0
        assert len(cdd_rows(ours)) == len(cdd_rows(hull))


@each_awkward
def test_exact_faces_of_awkward_sets_are_those_of_cdd(Z):
    assert_same_as_cdd(Z)


@pytest.mark.parametrize("seed", range(12))
def test_exact_faces_are_those_of_cdd(seed):
    rng = np.random.default_rng(seed)
    n = 2 + seed % 3
    # Small integers put many generators into one facet.
    G = rng.integers(-1, 2, (n, 6)) if seed % 2 else rng.normal(size=(n, 5))
    assert_same_as_cdd(dd.Zonotope(rng.normal(size=n), G))


@each_awkward
@pytest.mark.parametrize("rep", ["H", "V"])
def test_floats_give_as_many_rows_as_fractions(Z, rep):
    require_cdd()
    rounded, exact = adapters.to_cdd(Z, rep), adapters.to_cdd(Z, rep, exact=True)
    assert rounded.lin_set == exact.lin_set
    assert len(cdd_rows(rounded)) == len(cdd_rows(exact))
    assert isinstance(cdd_rows(rounded)[0][0], float)
    for matrix in (rounded, exact):
        bounds = adapters.enclosing_zonotope(matrix).bounds()
        assert np.array(bounds) == pytest.approx(np.array(Z.bounds()), rel=1e-9)


OVER_BUDGET = {
    "plane": random_zonotope(0, 2, 40),
    "space": random_zonotope(1, 3, 20),
    "far away": 1e-9 * random_zonotope(2, 3, 20) + [1e3, 0, -1e5],
    "flat": dd.Zonotope([1, 2, 3], [range(30), [1] * 30, range(1, 31)]),
    "almost flat": np.array([[1, 0], [0, 1], [0.3, 0.7]]) @ random_zonotope(3, 2, 30),
    "constant state": random_zonotope(4, 2, 30).cartesian_product([0.1]),
    "more corners than the budget": random_zonotope(5, 6, 9),
}


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", OVER_BUDGET)
def test_outer_vertices_contain_the_set_in_exact_arithmetic(name, exact):
    require_cdd()
    with pytest.warns(adapters.OuterApproximationWarning, match="max_vertices=24"):
        rows = cdd_rows(adapters.to_cdd(OVER_BUDGET[name], "V", exact, max_vertices=24))
    assert len(rows) <= 24
    assert_hull_holds(OVER_BUDGET[name], rows)


@pytest.mark.parametrize("name", OVER_BUDGET)
def test_exact_outer_inequalities_all_touch(name):
    require_cdd()
    Z = OVER_BUDGET[name]
    with pytest.warns(adapters.OuterApproximationWarning, match="max_facets=24"):
        matrix = adapters.to_cdd(Z, exact=True, max_facets=24)
    rows = fractions(cdd_rows(matrix))
    assert len(rows) + len(matrix.lin_set) == 24
    assert (exact_support(Z, -rows[:, 1:]) == rows[:, 0]).all()
    assert_rows_hold(Z, rows, matrix.lin_set)
    assert len(matrix.lin_set) == (name in ("flat", "constant state"))


def test_outer_floats_are_tight():
    require_cdd()
    Z = random_zonotope(0, 3, 100)
    with pytest.warns(adapters.OuterApproximationWarning):
        H, V = (np.array(cdd_rows(adapters.to_cdd(Z, rep))) for rep in "HV")
    assert H[:, 0] == pytest.approx(Z.support(-H[:, 1:]), rel=1e-12)
    directions = np.random.default_rng(0).normal(size=(100, 3))
    assert (V[:, 1:] @ directions.T).max(axis=0) == pytest.approx(Z.support(directions), rel=0.05)


@pytest.mark.parametrize("exact", [False, True])
def test_a_set_that_just_fits_stays_exact(exact):
    require_cdd()
    Z = random_zonotope(0, 2, 4).cartesian_product(random_zonotope(1, 2, 3))
    assert len(cdd_rows(adapters.to_cdd(Z, "H", exact, max_facets=14))) == 14
    assert len(cdd_rows(adapters.to_cdd(Z, "V", exact, max_vertices=48))) == 48


@pytest.mark.parametrize("seed", range(40))
def test_generators_give_the_set_that_cdd_finds(seed):
    rng = np.random.default_rng(seed)
    n, count = rng.integers(1, 5), rng.integers(1, 12)
    rows = np.column_stack([rng.random(count) < 0.8, rng.integers(-2, 3, (count, n))]).tolist()
    rows[0][0] = 1
    lines = [index for index, row in enumerate(rows) if not row[0] and rng.random() < 0.3]
    matrix = cdd_matrix(rows, "V", lines)
    ours, facets = adapters.from_cdd(matrix), cdd_converted(matrix)
    # Whole numbers, because rounding would tilt the facets of an unbounded set.
    common = math.lcm(*(x.denominator for row in cdd_rows(facets) for x in row))
    theirs = (common * np.array(cdd_rows(facets))).astype(float)
    theirs = np.vstack([theirs, -theirs[sorted(facets.lin_set)]])
    reference = dd.Polyhedron(-theirs[:, 1:], theirs[:, 0])
    for first, second in ((ours, reference), (reference, ours)):
        assert all(first.support(a) <= b + 1e-12 for a, b in zip(second.A, second.b, strict=True))


@pytest.mark.parametrize("scale", [1e-8, 1e4, 1e8])
def test_float_vertices_lose_no_facet_at_any_scale(scale):
    Z = dd.Zonotope([0, 0], scale * np.array([[-2, -1, 3], [2, -6, 5]]))
    matrix = cdd_matrix([[1, *corner] for corner in Z.vertices()], "V", exact=False)
    found = adapters.from_cdd(matrix)
    assert len(found.b) == 6
    assert found.b == pytest.approx(Z.support(found.A), rel=1e-12)


def test_a_polyhedron_gives_its_input_not_what_floats_made_of_it():
    corners = dd.Zonotope([0, 0], 1e4 * np.array([[-2, -1, 3], [2, -6, 5]])).vertices()
    matrix = cdd_matrix([[1, *corner] for corner in corners], "V", exact=False)
    assert len(adapters.from_cdd(cdd_polyhedron(matrix)).b) == 6
    half_line = adapters.from_cdd(cdd_polyhedron(cdd_matrix([[2, -1]], "H")))
    assert half_line.support([1]) == 2


@pytest.mark.parametrize("seed", range(15))
def test_rounding_a_flat_set_loses_none_of_its_corners(seed):
    rng = np.random.default_rng(seed)
    corners = rng.normal(size=(1 + seed % 3, 3)) * 10.0 ** rng.integers(-6, 7, 3)
    unsafe = adapters.from_cdd(cdd_matrix([[1, *corner] for corner in corners], "V"))
    assert not unsafe.is_empty()
    assert all(dd.check([dd.Zonotope(x)], unsafe=unsafe).verdict != "safe" for x in corners)


def test_a_cone_has_its_apex_at_the_origin():
    cone = adapters.from_cdd(cdd_matrix([[0, 0, 1], [0, 1, 1]], "V"))
    assert cone.contains([[0, 0], [1, 2], [2, 1], [-1, 0]]).tolist() == [True, True, False, False]


def test_equalities_hold_both_ways_and_the_trivial_row_goes():
    found = adapters.from_cdd(cdd_matrix([[Fraction(1, 3), -1, 0], [1, 0, 0]], "H", [0]))
    assert len(found.b) == 2
    assert found.support([3, 0]) == 1 == -found.support([-3, 0])
    assert adapters.from_cdd(cdd_matrix([[-1, 0, 0]], "H")).is_empty()


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("kind", ["H", "V"])
def test_check_takes_a_matrix_as_it_is(kind, exact):
    beyond_two = cdd_matrix([[-2, 1]] if kind == "H" else [[1, 2], [0, 1]], kind, exact=exact)
    assert dd.check([dd.Zonotope([0], [[1.9]])], unsafe=beyond_two).verdict == "safe"
    assert dd.check([dd.Zonotope([0], [[2]])], unsafe=beyond_two).verdict != "safe"


@pytest.mark.parametrize(
    ("rows", "kind", "message"),
    [
        ([[np.nan, 1]], "H", "NaN or infinity"),
        ([[np.inf, 1]], "H", "NaN or infinity"),
        ([[1, 1]], None, "rep_type"),
        ([[-1, 1]], "V", "negative"),
    ],
)
def test_bad_matrices_are_refused(rows, kind, message):
    with pytest.raises(dd.DDReachError, match=message):
        adapters.from_cdd(cdd_matrix(rows, kind, exact=False))


def test_the_generators_of_an_empty_set_are_refused():
    with pytest.raises(dd.DDReachError, match="no rows"):
        adapters.from_cdd(cdd_converted(cdd_matrix([[0, -1], [-1, 1]], "H")))


def test_bad_arguments_are_refused():
    require_cdd()
    Z = dd.Zonotope([0, 0])
    for options in ({"rep": "A"}, {"exact": "no"}, {"rep": "V", "max_vertices": 2}):
        with pytest.raises(dd.DDReachError, match=list(options)[-1]):
            adapters.to_cdd(Z, **options)
    with pytest.raises(dd.DDReachError, match="must be a Matrix"):
        adapters.from_cdd([[1, 1]])


def test_without_pycddlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cdd", None)
    with pytest.raises(dd.DDReachError, match=r"libcdd-dev.*ddreach\[cdd\].*ddreach\[cdd2\]"):
        adapters.to_cdd(dd.Zonotope([0]))
