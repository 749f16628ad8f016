"""What the release exported opens whole, and an export of today has all that it had."""

import json
import shutil

import numpy as np
import pytest

import ddreach as dd
import ddreach_adapters as adapters
from support import RELEASE

FOLDER = RELEASE / "export"
SETS = dd.ReachSets(
    [
        dd.Zonotope([0, 0], [[1, 1], [0, 1]]),
        dd.Zonotope([5.1, 0.3], [[0.1, 0.7, 0.2], [0.3, -0.2, 0.9]], basis="empirical"),
        dd.Zonotope([-8, 1], [[1], [2]], basis="empirical"),
    ],
    assumptions=["The noise was estimated."],
    state_names=["T1", "Température 2"],
)
DIRECTIONS = np.random.default_rng(0).normal(size=(12, 2))


def supports(shape, directions=DIRECTIONS):
    return [shape.support(direction) for direction in directions]


def test_sets_json():
    loaded = adapters.load_sets(FOLDER)
    assert (loaded.assumptions, loaded.state_names) == (SETS.assumptions, SETS.state_names)
    for old, new in zip(SETS, loaded, strict=True):
        assert (old.center == new.center).all()
        assert (old.generators == new.generators).all()
        assert old.basis == new.basis


@pytest.mark.parametrize("suffix", ["ine", "ext"])
def test_cdd_files(suffix):
    for step, zonotope in enumerate(SETS):
        found = adapters.read_set(FOLDER / f"step-00{step}.{suffix}")
        assert supports(found) == pytest.approx(supports(zonotope))
        assert found.basis == zonotope.basis


def test_geojson():
    region = adapters.read_set(FOLDER / "states-1-0.geojson")
    assert region.dims == (1, 0)
    for piece, zonotope in zip(region, SETS, strict=True):
        assert supports(piece, DIRECTIONS[:, ::-1]) == pytest.approx(supports(zonotope))
        assert piece.basis == zonotope.basis


def has_all_of(old, new):
    if isinstance(old, dict):
        return all(key in new and has_all_of(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(has_all_of, old, new))
    return new == pytest.approx(old)


def test_an_export_keeps_its_names_keys_and_comments_and_replaces_that_of_the_release(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "export")
    paths = adapters.export_sets(SETS, folder, [(1, 0), (0,)])
    assert {path.name for path in paths} == {path.name for path in FOLDER.iterdir()}
    for path in paths:
        old, new = (each.read_text(encoding="utf-8") for each in (FOLDER / path.name, path))
        if path.suffix.endswith("json"):
            assert has_all_of(json.loads(old), json.loads(new)), path.name
        else:
            assert new.splitlines()[:4] == old.splitlines()[:4]
