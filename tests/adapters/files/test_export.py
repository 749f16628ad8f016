import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import shapely

import ddreach as dd
import ddreach_adapters as adapters
from support.conversions import (
    AWKWARD,
    assert_hull_holds,
    assert_rows_hold,
    cdd_table,
    random_zonotope,
)

FORMAT_1 = Path(__file__).with_name("format-1.json")

SHAPES = {
    **{name: dd.Zonotope(np.arange(len(G)) + 0.1, G) for name, G in AWKWARD.items()},
    "general": random_zonotope(0, 3, 4),
    "tilted segment": random_zonotope(1, 3, 1),
    "tiny": 1e-25 * random_zonotope(2, 2, 3),
    "tiny point": dd.Zonotope([1e-30, 0.1]),
    "huge": 1e25 * random_zonotope(3, 2, 3),
    "mixed units": np.diag([1e12, 1e-12]) @ random_zonotope(4, 2, 3),
    "constant state": random_zonotope(5, 2, 3).cartesian_product([1e-5]),
}


def run_of(steps, n=2):
    return [random_zonotope(step, n, 3) for step in range(steps)]


def cdd_texts(Z, folder):
    adapters.export_sets(Z, folder)
    return [(folder / f"step-000.{suffix}").read_text() for suffix in ("ine", "ext")]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_round_trip_is_bit_for_bit(tmp_path):
    members = [dd.Zonotope([-0.0, 5e-324]), random_zonotope(0, 2, 9)]
    members.append(dd.Zonotope([0.1, 1e100], [[1 / 3], [0]], basis="empirical"))
    sets = dd.ReachSets(members, assumptions=["Å ≤ 1"], state_names=["θ", "a\nb"])
    paths = adapters.export_sets(sets, tmp_path / "new" / "folder")
    assert sorted(paths) == sorted(paths[0].parent.iterdir())
    for back in (adapters.load_sets(paths[0]), adapters.load_sets(str(paths[0].parent))):
        assert (back.assumptions, back.state_names) == (sets.assumptions, sets.state_names)
        for ours, theirs in zip(back, sets, strict=True):
            assert ours.center.tobytes() == theirs.center.tobytes()
            assert ours.generators.tobytes() == theirs.generators.tobytes()
            assert ours.basis == theirs.basis


def test_format_1_is_still_read_and_written(tmp_path):
    sets = adapters.load_sets(FORMAT_1)
    assert (sets.basis, sets.state_names) == ("empirical", ("T1", "T2"))
    assert sets[1].generators.tolist() == [[0.5, 1e-300], [0, -0.1 - 0.2]]
    assert adapters.export_sets(sets, tmp_path)[0].read_text() == FORMAT_1.read_text()
    assert "* basis: empirical" in (tmp_path / "step-001.ext").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "format 2.*Upgrade"),
        ('"format": 1', '"format": true', "no `format`"),
        ('"basis": "empirical", "as', '"basis": "guaranteed", "as', "weakest"),
        ('"step": 1', '"step": 2', "Step 1 is missing"),
        ("[[], []]", "null", "generators"),
        ("[[], []]", "[]", "each state"),
        ("40.1", "NaN", "NaN"),
        ("40.1", "true", "each state"),
        ("\n]}", "", "not valid JSON"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "sets.json").write_text(FORMAT_1.read_text().replace(old, new))
    with pytest.raises(dd.DDReachError, match=f"sets.json: .*{message}"):
        adapters.load_sets(tmp_path)


@pytest.mark.parametrize("name", SHAPES)
def test_both_cdd_files_contain_the_set_in_exact_arithmetic(tmp_path, name):
    Z = SHAPES[name]
    ine, ext = cdd_texts(Z, tmp_path)
    assert_rows_hold(Z, *cdd_table(ine))
    for suffix, text in (("ine", ine), ("ext", ext)):
        assert ("outer approximation" in text) == (name in ("tiny", "mixed units"))
        back = adapters.enclosing_zonotope(adapters.read_set(tmp_path / f"step-000.{suffix}"))
        assert np.array(back.bounds()) == pytest.approx(np.array(Z.bounds()), rel=1e-9, abs=1e-17)
    assert_hull_holds(Z, cdd_table(ext)[0])


def test_short_numbers_are_written_exactly(tmp_path):
    ine, ext = cdd_texts(dd.Zonotope([0, 0.5], [[1, 2], [1, 2]]), tmp_path)
    assert "accuracy: exact" in ine
    assert cdd_table(ine)[1] == [0]
    assert cdd_table(ext)[0] == [[1, -3, -2.5], [1, 3, 3.5]]


def test_a_large_set_is_outer_and_says_so(tmp_path):
    Z = random_zonotope(0, 2, 300)
    ine, ext = cdd_texts(Z, tmp_path)
    for text in (ine, ext):
        assert "* accuracy: outer approximation" in text
        assert len(cdd_table(text)[0]) <= 500
    assert_rows_hold(Z, cdd_table(ine)[0][::20])
    assert shapely.MultiPoint(np.array(cdd_table(ext)[0], float)[:, 1:]).convex_hull.covers(
        adapters.to_shapely(Z)
    )


@pytest.mark.parametrize("tool", ["cddexec", "cddexec_gmp"])
def test_the_tools_of_cddlib_read_the_files_whatever_the_names(tmp_path, tool):
    if not shutil.which(tool):
        pytest.skip(f"{tool} from cddlib is not installed")
    Z = np.diag([1, 1e-3, 1]) @ random_zonotope(0, 3, 3)
    names = ["we begin\nV-representation", "../ linearity 1 1", "x" * 5000]
    said = [*names, "Beginning with a hull,\requality 1 1 H-representation end", "🙂" * 500]
    sets = dd.ReachSets([Z], state_names=names, assumptions=said, warnings=said, original_steps=[7])
    ine, ext = cdd_texts(sets, tmp_path)
    for text, suffix in ((ine, "ext"), (ext, "ine")):
        done = subprocess.run([tool, "--rep"], input=text, capture_output=True, text=True)
        (result := tmp_path / f"result.{suffix}").write_text(done.stdout)
        bounds = adapters.read_set(result).bounds()
        assert np.array(bounds) == pytest.approx(np.array(Z.bounds()), abs=1e-5)


@pytest.mark.parametrize(
    ("n", "dims", "expected"),
    [
        (1, None, ["0"]),
        (3, None, ["0-1", "0-2", "1-2"]),
        (5, None, ["0-1", "2-3", "3-4"]),
        (3, (2, 0), ["2-0"]),
        (3, [(2, 0), [1], (2, 0)], ["2-0", "1"]),
    ],
)
def test_which_projections_are_written(tmp_path, n, dims, expected):
    paths = adapters.export_sets(run_of(1, n), tmp_path, dims)
    names = [path.name for path in paths if path.suffix == ".geojson"]
    assert names == [f"states-{states}.geojson" for states in expected]


def test_geojson_has_one_feature_for_each_step(tmp_path):
    sets = run_of(3, 3)
    adapters.export_sets(sets, tmp_path, [(2, 0), (1,)])
    plane = json.loads((tmp_path / "states-2-0.geojson").read_text())
    line = json.loads((tmp_path / "states-1.geojson").read_text())
    assert (plane["axes"], line["axes"]) == (["x3", "x1"], ["step", "x2"])
    for step, Z in enumerate(sets):
        lower, upper = Z.bounds()
        assert plane["features"][step]["properties"] == {"step": step, "basis": "guaranteed"}
        shape = shapely.from_geojson(json.dumps(plane["features"][step]))
        assert shape.exterior.is_ccw
        assert shape.area == pytest.approx(Z.project([2, 0]).volume())
        shape = shapely.from_geojson(json.dumps(line["features"][step]))
        assert shape.bounds == pytest.approx((step, lower[1], step, upper[1]))


def test_every_file_of_a_slice_states_its_meaning(tmp_path):
    rough = dd.Zonotope([9, 9], np.eye(2), basis="empirical")
    labels = {"assumptions": ["w is within ±1."], "warnings": ["Mind it."]}
    adapters.export_sets(dd.ReachSets([*run_of(3), rough], **labels)[2:], tmp_path)
    for suffix in ("ine", "ext"):
        lines = (tmp_path / f"step-001.{suffix}").read_text().splitlines()
        assert lines[0].endswith("step 3")
        assert lines[4:7] == [
            "* original step: 3",
            "* warning: Mind it.",
            r"* assumption: w is within \u00b11.",
        ]
        bases = [adapters.read_set(tmp_path / f"step-00{k}.{suffix}").basis for k in (0, 1)]
        assert bases == ["guaranteed", "empirical"]
    plane = json.loads((path := tmp_path / "states-0-1.geojson").read_text())
    assert {key: plane[key] for key in labels} == labels
    assert plane["features"][1]["properties"] == {
        "step": 1,
        "basis": "empirical",
        "original_step": 3,
    }
    assert [piece.basis for piece in adapters.read_set(path)] == ["guaranteed", "empirical"]
    assert dd.check(dd.Zonotope([-99, 0]), unsafe=adapters.read_set(path)).basis == "empirical"


def test_an_earlier_export_is_replaced_and_nothing_else(tmp_path):
    adapters.export_sets(run_of(4, 3), tmp_path)
    shutil.copy(tmp_path / "step-003.ine", tmp_path / "kept.ine")
    (tmp_path / "step-009.ine").write_text("mine")
    paths = adapters.export_sets(run_of(2), tmp_path)
    assert set(contents(tmp_path)) == {path.name for path in paths} | {"kept.ine", "step-009.ine"}


@pytest.mark.parametrize("name", ["step-000.ine", "step-002.ext"])
def test_an_input_is_neither_overwritten_nor_removed(tmp_path, name):
    adapters.export_sets(run_of(3), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(dd.DDReachError, match="is an input"):
        adapters.export_sets(run_of(1, 3), tmp_path, protect=[str(tmp_path / name)])
    assert contents(tmp_path) == before


def test_a_foreign_file_is_not_overwritten(tmp_path):
    (tmp_path / "sets.json").write_text("{}")
    with pytest.raises(dd.DDReachError, match="not from an export"):
        adapters.export_sets(run_of(1), tmp_path)
    with pytest.raises(dd.DDReachError, match="is a file"):
        adapters.export_sets(run_of(1), tmp_path / "sets.json")
    assert contents(tmp_path) == {"sets.json": b"{}"}


@pytest.mark.parametrize("dims", [(0, 0), (0, 5), [], "ab", [(0, 1), 1]])
def test_bad_dims_write_nothing(tmp_path, dims):
    with pytest.raises(dd.DDReachError, match="dims"):
        adapters.export_sets(run_of(1), tmp_path, dims)
    assert not contents(tmp_path)


def test_many_states_and_many_steps_get_small_files(tmp_path):
    adapters.export_sets(random_zonotope(0, 50, 60), tmp_path / "wide")
    assert len(cdd_table((tmp_path / "wide" / "step-000.ext").read_text())[0]) == 51
    adapters.export_sets([random_zonotope(0, 9, 20)] * 100, tmp_path / "long")
    assert len(cdd_table((tmp_path / "long" / "step-099.ine").read_text())[0]) == 250
