from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import ddreach as dd
from ddreach.sets import exact_lp
from support import seeds

INF = np.inf


def test_a_needed_row_is_kept():
    box = dd.Polyhedron.from_bounds([2000, -1], [2006, 1])
    cut = dd.Polyhedron([*box.A, [1, 0]], [*box.b, 2003])
    assert cut.support([1, 0]) == cut.bounds()[1][0] == 2003
    assert not cut.intersects(dd.Zonotope([2003.001, 0]))


def test_an_unbounded_set_meets_a_far_point():
    column = dd.Polyhedron.from_bounds([-1, -1, 0], [1, 1, INF])
    assert column.contains([0, 0, 1e9])
    assert column.intersects(dd.Zonotope([0, 0, 1e9]))
    assert np.array(column.bounds()).tolist() == [[-1, -1, 0], [1, 1, INF]]


def test_a_cone_has_its_apex():
    cone = dd.Polyhedron([[-1, 0], [1, -1]], [0, 0])
    assert not cone.is_empty()
    assert cone.contains([[0, 0], [1, 2], [2, 1]]).tolist() == [True, True, False]
    assert cone.bounds()[0].tolist() == [0, 0]


def test_emptiness_is_exact():
    assert not dd.Polyhedron([[1, 1], [-1, -1]], [1, -1]).is_empty()
    assert dd.Polyhedron([[1, 1], [-1, -1]], [1, np.nextafter(-1, -2)]).is_empty()
    assert dd.Polyhedron([[0, 0]], [-1]).is_empty()
    assert not dd.Polyhedron([[1e15, 1e-15], [-1e15, 0]], [-1, -1]).is_empty()
    assert not dd.Polyhedron([[1]], [0]).intersects(dd.Polyhedron([[-1]], [-1e-300]))


@given(seeds, st.integers(1, 4), st.integers(1, 9))
def test_support_agrees_with_scipy(seed, n, rows):
    rng = np.random.default_rng(seed)
    A, b, direction = (rng.integers(-3, 4, shape) for shape in ((rows, n), rows, n))
    empty = linprog(np.zeros(n), A, b, bounds=(None, None)).status == 2
    found = linprog(-direction, A, b, bounds=(None, None))
    expected = -INF if empty else -found.fun if found.status == 0 else INF
    assert dd.Polyhedron(A, b).is_empty() == empty
    assert dd.Polyhedron(A, b).support(direction) == pytest.approx(expected)


@given(seeds, st.integers(1, 4), st.integers(1, 12), st.booleans())
def test_the_guess_of_the_solver_changes_no_result(seed, n, rows, whole):
    rng = np.random.default_rng(seed)
    A, b, direction = (rng.integers(-3, 4, shape) / 1 for shape in ((rows, n), rows, n))
    if not whole:
        A, b = A * 10.0 ** rng.integers(-30, 30, n), b + rng.choice([-1e-15, 0, 1e-15], rows)
    answers = []
    for small in (0, INF):
        with mock.patch.object(exact_lp, "_SMALL", small):
            answers.append((exact_lp.is_empty(A, b), exact_lp.support(A, b, direction)))
    assert answers[0] == answers[1]


@pytest.mark.parametrize(("room", "most_pivots"), [(1, 0), (-1, 70)])
def test_many_dense_rows_take_few_exact_pivots(room, most_pivots):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(200, 30))
    dense, simplex = dd.Polyhedron(A, A @ np.full(30, 9) + room), exact_lp._Simplex
    with mock.patch.object(simplex, "_pivot", autospec=True, side_effect=simplex._pivot) as pivot:
        assert dense.is_empty() == (room < 0)
    assert pivot.call_count <= most_pivots


@pytest.mark.parametrize(
    ("A", "b", "message"),
    [
        ([[1, 0]], [np.nan], "`b` holds NaN"),
        ([[1, 0]], [-INF], "-infinity"),
        ([[INF, 0]], [1], "`A` holds infinity"),
        (np.ones((2, 3)), np.ones(3), "transposed"),
    ],
)
def test_bad_rows_are_refused(A, b, message):
    with pytest.raises(dd.DDReachError, match=message):
        dd.Polyhedron(A, b)
