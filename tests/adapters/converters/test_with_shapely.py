import itertools

import numpy as np
import pytest
import shapely
import shapely.affinity
from scipy.spatial import ConvexHull

import ddreach as dd
import ddreach_adapters as adapters
from support.conversions import exact_corners, random_zonotope

ELL = shapely.Polygon([(0, 0), (4, 0), (4, 1), (1, 1), (1, 4), (0, 4)])


def square(x, y, radius):
    return dd.Zonotope([x, y], radius * np.eye(2))


def test_the_projection_is_the_hull_of_the_projected_corners():
    Z = random_zonotope(0, 4, 8)
    hull = ConvexHull(exact_corners(Z).astype(float)[:, [3, 1]])
    shape = adapters.to_shapely(Z, dims=(3, 1))
    assert shape.hausdorff_distance(shapely.Polygon(hull.points[hull.vertices])) < 1e-13


@pytest.mark.parametrize(
    ("G", "wkt"),
    [
        (np.zeros((2, 0)), "POINT (0 0)"),
        ([[0], [0], [1]], "POINT (0 0)"),
        ([[1, 2], [1, 2]], "LINESTRING (-3 -3, 3 3)"),
        ([[1, -2, 0], [1, -2, 1]], "POLYGON ((3 4, 3 2, -3 -4, -3 -2, 3 4))"),
    ],
)
def test_degenerate_projections(G, wkt):
    shape, expected = adapters.to_shapely(dd.Zonotope([0] * len(G), G)), shapely.from_wkt(wkt)
    assert shape.geom_type == expected.geom_type
    assert shape.equals(expected)


def test_nearly_collinear_generators_give_valid_shapes():
    rng = np.random.default_rng(0)
    for blur in 10.0 ** rng.uniform(-18, -10, 200):
        G = np.outer(rng.normal(size=2), rng.normal(size=8)) + blur * rng.normal(size=(2, 8))
        Z = dd.Zonotope(rng.normal(size=2), G)
        shape = adapters.to_shapely(Z)
        assert shape.is_valid
        assert shape.bounds == pytest.approx(np.ravel(Z.bounds()), abs=1e-11)


def test_ten_thousand_generators():
    Z = random_zonotope(0, 2, 10_000)
    shape = adapters.to_shapely(Z)
    assert shape.is_valid
    assert shape.length == pytest.approx(4 * np.linalg.norm(Z.generators, axis=0).sum())


def test_a_sequence_gives_the_union_with_its_degenerate_members():
    union = adapters.to_shapely([dd.Zonotope([9, 9]), square(0, 0, 1), square(1, 0, 1)])
    assert union.area == 6
    assert union.intersects(shapely.Point(9, 9))


@pytest.mark.parametrize("dims", [(0, 0), (0,), (0, 1, 2), (0, -1)])
def test_dims_must_be_two_states(dims):
    with pytest.raises(dd.DDReachError, match="dims"):
        adapters.to_shapely(dd.Zonotope([0, 0, 0]), dims)
    with pytest.raises(dd.DDReachError, match="dims"):
        adapters.from_shapely(ELL, dims)


def test_a_set_beyond_the_range_of_shapely_is_refused():
    with pytest.raises(dd.DDReachError, match="other units"):
        adapters.to_shapely(square(0, 0, 1e200))


def random_shape(seed):
    """Return polygons with holes; on a grid, their rings touch and have collinear corners."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        cells = np.argwhere(rng.random((8, 8)) < 0.7)
        return shapely.union_all(shapely.box(*cells.T, *(cells + 1).T)).simplify(0)
    triangles = shapely.polygons(rng.uniform(0, 8, (10, 1, 2)) + rng.normal(size=(10, 3, 2)))
    return shapely.box(0, 0, 8, 8).difference(shapely.union_all(triangles))


@pytest.mark.parametrize("seed", range(30))
def test_the_pieces_cover_each_point_of_a_polygon_once(seed):
    shape = random_shape(seed)
    points = np.random.default_rng(seed).uniform(-1, 9, (2000, 2))
    covers = sum(piece.contains(points).astype(int) for piece in adapters.from_shapely(shape))
    assert (covers == shapely.contains_xy(shape, *points.T)).all()


@pytest.mark.parametrize("seed", range(4))
def test_verdicts_agree_with_the_predicates_of_shapely(seed):
    shape, rng = random_shape(seed), np.random.default_rng(seed)
    region = adapters.from_shapely(shape)
    for _ in range(25):
        Z = dd.Zonotope(rng.uniform(0, 8, 2), 0.1 * rng.normal(size=(2, 3)))
        outline = adapters.to_shapely(Z)
        assert (dd.check([Z], unsafe=region).verdict == "safe") == shape.disjoint(outline)
        assert (dd.check([Z], safe=region).verdict == "safe") == shape.contains(outline)


def test_a_polygon_on_which_geos_gives_up():
    rng = np.random.default_rng(367)
    corners = np.round(rng.uniform(0, 8, (14, 1, 2)) + 0.7 * rng.normal(size=(14, 3, 2)))
    holes = [hole for hole in shapely.polygons(corners) if hole.is_valid]
    shape = shapely.box(0, 0, 8, 8).difference(shapely.union_all(holes))
    points = rng.uniform(0, 8, (2000, 2))
    inside = adapters.from_shapely(shape).contains(points)
    assert (inside == shapely.contains_xy(shape, *points.T)).all()


def test_a_hole_may_touch_the_middle_of_an_edge():
    shape = shapely.Polygon([(0, 0), (4, 0), (4, 4), (0, 4)], [[(2, 0), (3, 1), (1, 1)]])
    inside = adapters.from_shapely(shape).contains([[2, 0.5], [0.5, 0.2], [2, 3]])
    assert inside.tolist() == [False, True, True]


def test_pieces_are_few():
    assert len(adapters.from_shapely(shapely.Point(0, 0).buffer(1))) == 1
    assert len(adapters.from_shapely(ELL)) == 2
    (box,) = adapters.from_shapely(shapely.box(0.1, 0.2, 0.7, 0.9).segmentize(0.1))
    assert len(box.b) == 4
    assert np.ravel(box.bounds()).tolist() == [0.1, 0.2, 0.7, 0.9]


def test_a_shared_edge_has_exactly_opposite_rows():
    turned = shapely.affinity.rotate(shapely.affinity.translate(ELL, 1e3, 0.1), 17)
    first, second = (np.column_stack([p.A, p.b]) for p in adapters.from_shapely(turned))
    assert sum((a == -b).all() for a, b in itertools.product(first, second)) == 1


def test_triangles_that_miss_part_of_the_polygon_are_refused(monkeypatch):
    honest = shapely.constrained_delaunay_triangles

    def same_area(polygon):
        triangles = sorted(honest(polygon).geoms, key=lambda triangle: triangle.area)
        return shapely.GeometryCollection([triangles[1], *triangles[1:]])

    monkeypatch.setattr(shapely, "constrained_delaunay_triangles", same_area)
    with pytest.raises(dd.DDReachError, match="cover"):
        adapters.from_shapely(ELL)


@pytest.mark.parametrize(
    "wkt",
    [
        "POINT (0.1 0.7)",
        "LINESTRING (0.1 0.7, 0.1 0.7, 1000.3 -0.9)",
        "POLYGON ((0.1 0.1, 0.7 0.7000000000000001, 0.4 0.4, 0.1 0.1))",
    ],
)
def test_points_segments_and_slivers_stay_bounded_and_whole(wkt):
    shape = shapely.from_wkt(wkt)
    region = adapters.from_shapely(shape)
    assert np.ravel(adapters.enclosing_zonotope(region).bounds()) == pytest.approx(shape.bounds)
    for corner in shapely.get_coordinates(shape):
        assert dd.check([dd.Zonotope(corner)], unsafe=region).verdict != "safe"
    assert dd.check([square(0.8, 0.8, 0.01)], unsafe=region).verdict == "safe"


def test_a_collection_may_overlap_and_mix_kinds():
    ring = shapely.LinearRing([(10, 0), (12, 0), (12, 2)])
    members = [ELL, shapely.box(0, 0, 2, 2), ring, shapely.Polygon(), shapely.MultiPoint([(7, 7)])]
    region = adapters.from_shapely(shapely.GeometryCollection(members))
    points = [[0.5, 0.5], [1.5, 1.5], [11, 1], [7, 7], [3, 3], [11.5, 0.5]]
    assert region.contains(points).tolist() == [True] * 4 + [False] * 2


def test_check_takes_a_geometry_as_it_is():
    in_the_notch = square(2.5, 2.5, 1).cartesian_product([100])
    assert dd.check([in_the_notch], unsafe=ELL).verdict == "safe"
    assert dd.check([square(2, 2, 1)], unsafe=ELL).verdict != "safe"
    on_other_states = adapters.from_shapely(ELL, dims=(2, 1))
    assert dd.check([dd.Zonotope([9, 3, 0.5])], unsafe=on_other_states).verdict != "safe"


def test_a_safe_polygon_holds_a_set_that_lies_across_its_pieces():
    assert dd.check([square(0.55, 0.55, 0.4)], safe=ELL).verdict == "safe"
    assert dd.check([square(0.65, 0.65, 0.4)], safe=ELL).verdict != "safe"


@pytest.mark.parametrize(
    ("wkt", "message"),
    [
        ("POLYGON EMPTY", "empty"),
        ("GEOMETRYCOLLECTION (POINT EMPTY)", "empty"),
        ("POLYGON ((0 0, 1 1, 1 0, 0 1, 0 0))", "Self-intersection"),
        ("GEOMETRYCOLLECTION (POINT (5 5), POLYGON ((0 0, 1 1, 1 0, 0 1, 0 0)))", "not valid"),
        ("POINT (NaN 1)", "numbers"),
        ("LINESTRING (0 0, Inf 1)", "numbers"),
        ("POINT Z (1 2 3)", "force_2d"),
    ],
)
def test_bad_geometry_is_refused(wkt, message):
    with pytest.raises(dd.DDReachError, match=message):
        adapters.from_shapely(shapely.from_wkt(wkt))


def test_text_is_not_a_geometry():
    with pytest.raises(dd.DDReachError, match="shapely geometry"):
        adapters.from_shapely("POINT (0 0)")
