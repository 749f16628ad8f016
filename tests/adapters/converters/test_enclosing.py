import numpy as np
import polytope
import pytest
import shapely

import ddreach as dd
import ddreach_adapters as adapters
from support.conversions import exact_support, fractions


@pytest.mark.parametrize(
    "box",
    [
        dd.Polyhedron.from_bounds([-1, 2], [3, 2.5]),
        polytope.box2poly([[-1, 3], [2, 2.5]]),
        shapely.box(-1, 2, 3, 2.5),
    ],
    ids=["ddreach", "polytope", "shapely"],
)
def test_a_box_gives_itself(box):
    Z = adapters.enclosing_zonotope(box)
    assert Z.center.tolist() == [1, 2.25]
    assert Z.generators.tolist() == [[2, 0], [0, 0.25]]


@pytest.mark.parametrize("seed", range(20))
def test_rounded_rows_cut_off_no_corner(seed):
    rng = np.random.default_rng(seed)
    corners = rng.normal(size=(3, 2)) * [1, 10.0 ** -rng.integers(17)] @ rng.normal(size=(2, 2))
    Z = adapters.enclosing_zonotope(shapely.MultiPoint(corners).convex_hull)
    axes = np.vstack([np.eye(2), -np.eye(2)])
    farthest = fractions((corners @ axes.T).max(axis=0))
    assert (exact_support(Z, axes) >= farthest).all()
    assert Z.support(axes) == pytest.approx(farthest.astype(float), abs=1e-8)


def test_a_union_keeps_the_weakest_basis_and_skips_empty_pieces():
    estimated = dd.Zonotope([5], [[1]], basis="empirical")
    assert adapters.enclosing_zonotope(estimated) is estimated
    pieces = [estimated, dd.Polyhedron.from_bounds([0], [1]), dd.Polyhedron([[1], [-1]], [0, -9])]
    Z = adapters.enclosing_zonotope(pieces)
    assert np.ravel(Z.bounds()).tolist() == [0, 6]
    assert Z.basis == "empirical"


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (dd.Polyhedron.from_bounds([0, 0], [1, np.inf]), "unbounded in state 1"),
        (dd.Polyhedron([[1, 1]], [0]), "unbounded in state 0"),
        (dd.Polyhedron([[1, 1], [-1, -1]], [0, -1]), "empty"),
        (dd.Region(dd.Polyhedron.from_bounds([0], [1]), dims=[2]), "states"),
        ("box", "not a set"),
    ],
)
def test_refusals(shape, message):
    with pytest.raises(dd.DDReachError, match=message):
        adapters.enclosing_zonotope(shape)
