"""Exports, shapely and pictures give the union of the pieces."""

import base64
import functools
import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure

import ddreach as dd
import ddreach_adapters as adapters
from ddreach.sets import Pieces
from ddreach_adapters.cli import results
from ddreach_adapters.converters import outlines
from ddreach_adapters.converters.with_shapely import union
from ddreach_adapters.files import export, geojson_writer
from support.pieces import arc, in_pieces, stack
from support.problems import run, write_problem
from support.systems import box

HOLE = dd.Polyhedron.from_bounds([-0.5, -0.5], [0.5, 0.5])
SETS = in_pieces([arc(20), arc(30, last=6.3)])
APART = in_pieces([stack([[0, 5], [0, 0], [0, 1.5]], np.eye(2)), stack([[0, 3]], np.eye(2))])


def one_by_one(pieces):
    return shapely.union_all([adapters.to_shapely(each) for each in pieces])


def test_shapely_gets_the_union_and_a_single_set_stays_whole():
    first, second = map(one_by_one, SETS.pieces)
    assert (adapters.to_shapely(SETS.pieces[1]) ^ second).area < 1e-12
    assert (adapters.to_shapely(SETS) ^ (first | second)).area < 1e-12
    assert adapters.to_shapely(SETS[0]).covers(shapely.Point(0, 0))
    assert adapters.to_shapely(stack([[1, 2]], np.zeros((2, 0)))).wkt == "POINT (1 2)"


@pytest.mark.parametrize("corners", [0, 300, 10**6])
@pytest.mark.parametrize(
    "shape", [np.eye(2), np.diag([1e-9, 1e9]), np.ones((2, 2)), np.zeros((2, 2))]
)
def test_merged_outlines_hold_every_piece(corners, shape):
    rng = np.random.default_rng(0)
    generators = rng.normal(size=(30, 2, 6)) * rng.integers(2, size=(30, 1, 6))
    pieces = stack(9 * rng.normal(size=(30, 2)) @ shape, shape @ generators)
    units = np.maximum(shape.diagonal(), 1e-9)
    found = outlines.outlines(pieces, corners) / units
    hulls = shapely.convex_hull(shapely.multipoints(found))
    for each in pieces:
        distances = shapely.distance(hulls[:, None], shapely.points(each.vertices() / units))
        assert distances.max(axis=1).min() < 1e-11


def test_merged_outlines_follow_a_curve():
    pieces = arc(400)
    assert union(pieces, 640).area < 1.25 * union(pieces, 10**6).area


def test_the_pieces_are_read_back_whole_and_prove_the_same(tmp_path):
    flat = arc()
    pieces = stack(np.insert(flat.centers, 2, 7, axis=1), np.insert(flat.generators, 2, 0, axis=1))
    sets = in_pieces([pieces], [flat.box()], signals=[pieces.box()], signal_names=["a", "b", "u"])
    adapters.export_sets(sets, tmp_path)
    again = adapters.load_sets(tmp_path)
    assert np.array_equal(again.trace.pieces[0].centers, pieces.centers)
    assert np.array_equal(again.trace.pieces[0].generators, pieces.generators)
    assert dd.check(again, HOLE).margins == dd.check(sets, HOLE).margins > 0


def test_the_report_can_be_checked_from_the_export_alone(tmp_path):
    adapters.export_sets(SETS, tmp_path)
    report = json.loads(results.as_json(results._evidence(dd.check(SETS, HOLE))))
    for step in json.loads((tmp_path / "sets.json").read_text())["sets"]:
        stored, covered = step["pieces"], set()
        columns = np.frombuffer(base64.b64decode(stored["base64"]), "<f8").reshape(stored["shape"])
        for proof in (each for each in report["certificates"] if each["step"] == step["step"]):
            part, weights = report["pieces"][proof["piece"]], np.array(proof["vector"])
            along = weights @ part["A"] @ columns[proof["among"]][:, proof["dims"]]
            assert (along[:, 0] - np.abs(along[:, 1:]).sum(axis=1) > weights @ part["b"]).all()
            covered.update(proof["among"])
        assert covered == set(range(len(columns)))


def test_the_report_holds_the_pairs_of_a_rate():
    proof = replace(dd.check(SETS, HOLE).certificates[0], among=np.array([3]))
    assert results._certificate(proof, 0, signals=2)["pairs"] is None
    (pair,) = results._certificate(proof, 0, signals=1)["pairs"]
    assert np.array_equal(pair["center"], SETS.pieces[0][3].center)


@pytest.mark.parametrize(
    "damage",
    [
        None,
        {"shape": [29, 2, 3]},
        {"shape": [-1, 2, 3]},
        {"shape": [20, 3, 3]},
        {"shape": [0, 2, 3], "base64": ""},
        {"shape": [1, 2, 1], "base64": base64.b64encode(np.full(2, np.nan).tobytes()).decode()},
        {"base64": "?"},
        {"basis": "sure"},
    ],
)
def test_damaged_pieces_are_refused(tmp_path, damage):
    stored = json.loads(export.sets_json.sets_text(SETS))
    last = stored["sets"][-1]
    last["pieces"] = damage and last["pieces"] | damage
    (tmp_path / "sets.json").write_text(json.dumps(stored))
    with pytest.raises(dd.DDReachError, match="pieces"):
        adapters.load_sets(tmp_path)


@pytest.mark.parametrize("given", [None, 29])
def test_too_many_pieces_give_way_to_the_whole_set(tmp_path, monkeypatch, given):
    monkeypatch.setattr(export, "_PACKED_NUMBERS", 200)
    with pytest.warns(adapters.OuterApproximationWarning, match="for 1 step .* max_pieces=30"):
        adapters.export_sets(SETS, tmp_path, max_pieces=given)
    again = adapters.load_sets(tmp_path)
    assert dd.check(again, HOLE).step == 1
    assert np.array_equal(again.pieces[1][0].generators, SETS[1].generators)
    adapters.export_sets(SETS, tmp_path, max_pieces=30)
    assert dd.check(adapters.load_sets(tmp_path), HOLE).verdict == "safe"


def test_the_command_passes_that_warning_on(tmp_path, capsys, monkeypatch):
    @functools.wraps(dd.reach)
    def reach(*arguments, reach=dd.reach, **options):
        sets = reach(*arguments, **options)
        twice = tuple(Pieces.of([each, each]) for each in sets)
        return dd.ReachSets(sets, trace=replace(sets.trace, pieces=twice))

    monkeypatch.setattr(dd, "reach", reach)
    monkeypatch.setattr(export, "_PACKED_NUMBERS", 1)
    result = run(capsys, "verify", write_problem(tmp_path), "--json", "--export", tmp_path / "out")
    assert "only the whole set" in result.json["warnings"][-1]


def test_geojson_has_the_union_and_says_if_it_is_merged(monkeypatch):
    for corners, merged in (10**6, False), (1, True):
        monkeypatch.setattr(geojson_writer, "CORNERS", corners)
        feature = json.loads(geojson_writer.of_reach_sets(SETS, (0, 1)))["features"][1]
        shape = shapely.geometry.shape(feature["geometry"])
        assert (feature["properties"]["pieces"], feature["properties"]["merged"]) == (30, merged)
        assert shape.buffer(1e-12).covers(one_by_one(SETS.pieces[1]))
        assert not shape.intersects(shapely.Point(0, 0))
    bars = json.loads(geojson_writer.of_reach_sets(APART, (1,)))["features"][0]["geometry"]
    assert shapely.geometry.shape(bars).length == 5.5


def test_cdd_files_hold_the_whole_set_or_each_piece_of_one_step(tmp_path):
    adapters.export_sets(APART, tmp_path)
    assert adapters.read_set(tmp_path / "step-000.ine").contains([0, 3])
    adapters.export_sets(APART.pieces[0], tmp_path)
    assert [path.name for path in sorted(tmp_path.glob("*.ine"))] == [
        f"piece-00{i}.ine" for i in range(3)
    ]
    assert adapters.read_set(tmp_path / "piece-001.ext").bounds()[1].tolist() == [1, 1]


def test_the_plane_has_one_outline_for_each_step():
    ax = adapters.plot(SETS, ax=Figure().subplots())
    ring, band = (path.to_polygons() for path in ax.collections[0].get_paths())
    assert (shapely.Polygon(band[0]) ^ one_by_one(SETS.pieces[0])).area < 1e-12
    assert (shapely.Polygon(ring[0], ring[1:]) ^ one_by_one(SETS.pieces[1])).area < 1e-12


def test_a_signal_is_drawn_from_the_pieces_with_its_gaps():
    sets = in_pieces(APART.trace.pieces, [box([0, 0], 9)] * 2)
    ax = adapters.plot_signals(sets, signals=1, figure=Figure()).axes[0]
    paths = [path for each in ax.collections for path in each.get_paths()]
    drawn = [any(path.contains_point((0, y)) for path in paths) for y in (-2, 0, 2, 3, 5, 7)]
    assert drawn == [False, True, True, False, True, False]
    assert sets.bounds()[1].max() == 9
