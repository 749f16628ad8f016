import sys

import numpy as np
import pytest
import shapely

import ddreach as dd
import ddreach_adapters as adapters
from support.conversions import random_zonotope

cvxpy = pytest.importorskip("cvxpy")

TRIANGLE = dd.Polyhedron([[-1e-12, 0], [0, -1e9], [1, 1]], [0, 0, 1])


def largest(objective, constraints):
    return cvxpy.Problem(cvxpy.Maximize(objective), constraints).solve()


@pytest.mark.parametrize(
    "shape",
    [
        random_zonotope(0, 5, 125),
        random_zonotope(1, 3, 1),
        random_zonotope(2, 1, 2),
        dd.Zonotope([1, 2]),
        TRIANGLE,
    ],
)
def test_the_solver_finds_the_support(shape):
    x = cvxpy.Variable(shape.dim)
    for direction in np.random.default_rng(0).normal(size=(3, shape.dim)):
        found = largest(direction @ x, adapters.to_cvxpy(shape, x))
        assert found == pytest.approx(shape.support(direction), abs=1e-3)


@pytest.mark.parametrize("shape", [TRIANGLE, dd.Zonotope([0, 0], [[1], [0]])])
@pytest.mark.parametrize(("size", "points"), [((2, 1), 1), ((1, 2), 1), ((2, 2), 2), ((3, 2), 3)])
def test_columns_rows_and_expressions(shape, size, points):
    x = cvxpy.Variable(size)
    assert largest(cvxpy.sum(x), adapters.to_cvxpy(shape, 2 * x)) == pytest.approx(points / 2)


def test_empty_unbounded_and_foreign_sets():
    x = cvxpy.Variable(3)
    assert largest(x[0], adapters.to_cvxpy(dd.Polyhedron([[0, 0, 0]], [-1]), x)) == -np.inf
    assert adapters.to_cvxpy(dd.Polyhedron([[1, 0, 0]], [np.inf]), x) == []
    yard = adapters.from_shapely(shapely.box(0, 0, 1, 5), dims=(2, 0))
    assert largest(x[0] - x[2], adapters.to_cvxpy(yard, x)) == pytest.approx(5)
    level = cvxpy.Variable()
    assert largest(level, adapters.to_cvxpy(dd.Zonotope([1], [2]), level)) == pytest.approx(3)


def test_refusals(monkeypatch):
    x = cvxpy.Variable(3)
    for shape, variable, message in [
        (TRIANGLE, x, r"shape \(2,\)"),
        (TRIANGLE, [0, 0], "cvxpy Variable"),
        ([TRIANGLE, TRIANGLE], x[:2], "union of 2"),
    ]:
        with pytest.raises(dd.DDReachError, match=message):
            adapters.to_cvxpy(shape, variable)
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(dd.DDReachError, match="pip install cvxpy"):
        adapters.to_cvxpy(TRIANGLE, x)
