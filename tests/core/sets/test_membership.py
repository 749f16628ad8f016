from fractions import Fraction

import numpy as np
from hypothesis import given

import ddreach as dd
from ddreach.lp import LinearProgram
from ddreach.sets import Gauge, surely_inside, surely_outside
from support import seeds


def inside_by_edges(generators, point):
    """The plane's oracle: no normal of a generator, and no generator itself, separates."""
    columns = [tuple(map(Fraction, column)) for column in generators.T]
    x, y = map(Fraction, point)
    normals = [(1, 0), (0, 1), *columns, *((-b, a) for a, b in columns)]
    return all(
        abs(p * x + q * y) <= sum(abs(p * a + q * b) for a, b in columns) for p, q in normals
    )


@given(seeds)
def test_neither_answer_is_ever_wrong_near_the_boundary(seed):
    rng = np.random.default_rng(seed)
    generators = rng.normal(size=(2, rng.integers(0, 6))) * 10.0 ** rng.integers(0, 12, (2, 1))
    zonotope, corner = dd.Zonotope([0, 0], generators), generators @ np.sign(generators[0])
    for stretch in (-1e-6, -1e-13, -2e-16, 0, 2e-16, 1e-13, 1e-6):
        point = corner * (1 + stretch)
        truth = inside_by_edges(generators, point)
        said = surely_inside(zonotope, point), surely_outside(zonotope, point)
        at_boundary = abs(stretch) < 1e-6 or generators.shape[1] == 1  # a segment is all boundary
        assert said == (truth, not truth) or (said == (False, False) and at_boundary)


def test_a_polyhedron_has_no_tolerance():
    above = dd.Polyhedron([[-1]], [-1])
    assert surely_inside(above, np.array([1.0]))
    assert surely_outside(above, np.array([np.nextafter(1, 0)]))


def test_a_solver_that_fails_shows_nothing_inside(monkeypatch):
    generators = np.random.default_rng(0).normal(size=(6, 30))
    corner = generators @ np.sign(generators.sum(axis=0))
    gauge, points = Gauge(generators, np.zeros(6)), np.outer([0.1, 1 - 1e-7, 1 + 1e-7], corner)
    assert gauge.inside(points, 1.0).tolist() == [True, True, False]
    monkeypatch.setattr(LinearProgram, "minimize", lambda *_: None)
    assert gauge.inside(points, 1.0)[[0, 2]].tolist() == [True, False]
    assert not surely_inside(dd.Zonotope(np.zeros(6), generators), (1 + 1e-7) * corner)


def test_products_that_overflow_or_underflow_do_not_put_a_point_outside():
    for row, point in [
        ([1e200, -1e200], [1e120, 2e120]),
        ([1e-162, 1e-162, -1e-162], [3e-162, 3e-162, 7e-162]),
    ]:
        below, inside = dd.Polyhedron([row], [0]), np.array(point)
        assert surely_inside(below, inside)
        assert not surely_outside(below, inside)
        assert surely_outside(below, -inside)
