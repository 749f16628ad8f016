"""The release's problem files give its exit statuses, and JSON with all its keys."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from ddreach_adapters.cli import commands
from support import RELEASE
from support.problems import layout, run

COLUMNS = ["--states", "T1", "Température 2", "--inputs", "Q", "--run", "run"]

# The sets may get tighter, and sentences clearer. These values may not change.
FIXED = ["format", "verdict", "basis", "transitions", "states", "inputs", "step", "unproved"]
FIXED += ["rows", "time", "run", "run_lengths", "period", "rank"]


@pytest.fixture(autouse=True)
def beside_the_stored_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "stored"))


@pytest.mark.parametrize(
    ("name", "arguments", "status"),
    [
        ("verify.json", ["verify", "problem.toml"], 0),
        ("estimate.json", ["verify", "estimate.toml"], 3),
        ("reach.json", ["reach", "estimate.toml"], 0),
        ("inspect.json", ["inspect", "log.csv", *COLUMNS], 0),
    ],
)
def test_json(name, arguments, status, capsys):
    release = json.loads(Path(name).read_text(encoding="utf-8"))
    result = run(capsys, *arguments, "--json")
    assert result.status == status
    assert not layout(release) - layout(result.json)
    for key in release.keys() & FIXED:
        assert result.json[key] == release[key], key
    for old, new in zip(release.get("steps", []), result.json.get("steps", []), strict=True):
        ends = [[step["lower"], step["upper"]] for step in (old, new)]
        np.testing.assert_allclose(*ends, atol=0.1)


def test_the_starter_file_runs(capsys):
    assert run(capsys, "verify", "starter.toml", "--plot", "a.png", "--export", "out").status == 0
    assert Path("a.png").exists()
    assert {"sets.json", "states-0-1.geojson", "step-000.ine", "step-010.ext"} <= {
        path.name for path in Path("out").iterdir()
    }


@pytest.mark.parametrize(
    ("model", "status"),
    [
        ('kind = "polynomial"\ndegree = 2', 3),
        ('kind = "lipschitz"\nlipschitz = [1.2, 0.8]', 4),
        ('kind = "lipschitz"\nlocal = true', 4),
        ('method = "matrix-zonotope"\nmeasurement_noise = { lower = [0, 0], upper = [0, 0] }', 3),
        ('kind = "cubic"', 2),
    ],
)
def test_kinds_of_model_and_exit_statuses(model, status, capsys):
    text = Path("estimate.toml").read_text(encoding="utf-8")
    noise = "noise = { lower = [-0.1, -0.1], upper = [0.1, 0.1] }"
    Path("other.toml").write_text(text.replace('noise = "estimate"', f"{noise}\n{model}"))
    assert run(capsys, "verify", "other.toml").status == status


def test_ctrl_c(monkeypatch, capsys):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(commands, "run", interrupted)
    assert run(capsys, "verify", "problem.toml").status == 130
