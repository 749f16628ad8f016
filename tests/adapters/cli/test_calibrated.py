import tomllib
from types import SimpleNamespace

import numpy as np
import pytest

import ddreach as dd
import ddreach_adapters as adapters
from ddreach_adapters.cli.holdout import THOROUGH, on_the_last_quarter
from support import shared
from support.machines import fitted, lagging, tanks
from support.problems import NOISE, run, write_problem

PROBLEM = """\
[data]
files = ["log.csv"]
states = ["y"]
inputs = ["u"]
time = "time"

[model]
kind = "calibrated"
degree = 1

[reach]
initial = "end"
inputs = [0.5]
steps = 8

[[unsafe]]
where = "y >= 5"
"""


def write_log(path, seed, gain=1.0, period=2, wild=None):
    y, u = lagging(np.random.default_rng(seed), 500)
    y[wild or []] = 7
    rows = np.column_stack([period * np.arange(500), gain * y, u])
    np.savetxt(path, rows, delimiter=",", header="time,y,u", comments="")
    return rows


@pytest.fixture
def problem(tmp_path, monkeypatch):
    def write(old="", new=""):
        (tmp_path / "p.toml").write_text(PROBLEM.replace(old, new))
        return "p.toml"

    monkeypatch.chdir(tmp_path)
    write_log("log.csv", 0)
    return write


def test_limits_and_repair_reach_the_fit(problem, capsys):
    write_log("log.csv", 0, wild=[200])
    keys = "degree = 1\nmemory = 6\nrepair = false\nlimits = { lower = -2 }"
    said = run(capsys, "verify", problem("degree = 1", keys)).words
    assert ("'y' never goes below -2" in said, "line 202" in said) == (True, False)
    assert (
        "line 202" in run(capsys, "verify", problem("degree = 1", "degree = 1\nmemory = 6")).words
    )


def test_it_starts_from_the_end_from_another_log_at_rest_or_from_a_point(problem, capsys):
    own, other = write_log("log.csv", 0), write_log("today.csv", 1)
    starts = {
        '"end"': own[-1, 1],
        '{ log = "today.csv" }': other[-1, 1],
        "{ rest = [0.5], inputs = [0.5] }": 0.5,
        "[0.5]": 0.5,
    }
    last = []
    for start, first in starts.items():
        report = run(capsys, "verify", problem('"end"', start), "--json").json
        assert (report["verdict"], report["basis"], report["noise"]) == ("safe", "empirical", None)
        assert report["steps"][0]["lower"] == [first]
        last.append(report["steps"][8]["lower"] + report["steps"][8]["upper"])
    # The gain is 1, so the machine stays at rest. Without its past, that cannot be known.
    assert 0.4 < last[2][0] < 0.5 < last[2][1] < 0.6
    assert np.ptp(last[3]) > 2 * np.ptp(last[2])
    assert (report["calibration"]["delay"], report["validation"]["passed"]) == ([4], True)
    saved = report["calibration"]["gains"]["longer_log"]
    assert f"an estimated {saved:.0%}" in " ".join(report["calibration"]["advice"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"end"', '"rest"', "{ rest ="),
        ('"end"', "{ rest = [0] }", "lacks `inputs`"),
        ('"end"', '{ log = "slow.csv" }', "period of 3"),
        ('"end"', '{ log = "none.csv" }', "none.csv"),
        ("degree = 1", "steps = 4", "at least the 8 steps"),
        ("degree = 1", 'noise = "estimate"', "unknown key 'noise'"),
        ("degree = 1", "confidence = 0.95", "59 independent runs"),
        ("steps = 8", "steps = 200", "needs 1,000 transitions"),
    ],
)
def test_refusals(problem, capsys, old, new, message):
    write_log("slow.csv", 1, period=3)
    result = run(capsys, "verify", problem(old, new))
    assert (result.status, message in result.err) == (2, True), result.err


def test_warnings_stand_under_the_verdict_and_in_the_json(problem, capsys):
    path = problem("inputs = [0.5]", "inputs = [2.5]")
    lines = run(capsys, "verify", path, "--plot", "a.png").out.splitlines()
    assert "Warning: This leaves" in lines[lines.index("Verdict: safe (empirical)") + 1]
    report = run(capsys, "reach", path, "--json", "--no-validate").json
    assert ("This leaves" in report["warnings"][0], report["validation"]) == (True, None)


def test_validate_has_a_status_and_names_the_lines(problem, capsys, tmp_path):
    path, changed = problem(), write_log("changed.csv", 1, gain=1.3)
    write_log("same.csv", 2)
    assert run(capsys, "validate", path).status == 0
    assert run(capsys, "validate", path, "same.csv").status == 0
    assert "this very log" in run(capsys, "validate", path, "log.csv").words
    result = run(capsys, "validate", path, "changed.csv", "--json", "--plot", "v.png")
    assert (result.status, result.json["passed"]) == (5, False)
    left = result.json["exits"][0]
    assert changed[int(left["place"].removeprefix("changed.csv, line ")) - 2, 1] == left["value"]
    assert (tmp_path / "v.png").read_bytes().startswith(b"\x89PNG")


def test_validate_warns_where_only_a_huge_tube_holds_the_log(problem, capsys):
    path = problem()
    write_log("same.csv", 2)
    write_log("milli.csv", 2, gain=1e5)
    assert "says little" not in run(capsys, "validate", path, "same.csv").words
    assert "wider than its whole range" in run(capsys, "validate", path, "milli.csv").words


@pytest.mark.parametrize(("late_noise", "status"), [(0.09, 0), (3, 5)])
def test_validate_takes_a_model_with_a_noise_bound(tmp_path, capsys, late_noise, status):
    path = write_problem(tmp_path, late_noise=late_noise)
    result = run(capsys, "validate", path)
    assert (result.status, "log.csv, line" in result.out) == (status, bool(status))


def test_the_end_of_a_log_allows_for_the_sensor(tmp_path, capsys):
    sensor = "\nmeasurement_noise = { lower = [-0.01, -0.02], upper = [0.01, 0] }"
    changes = (NOISE, NOISE + sensor), ("{ lower = [0, 0], upper = [1, 1] }", '"end"')
    first = run(capsys, "reach", write_problem(tmp_path, *changes), "--json").json["steps"][0]
    logged = np.loadtxt(tmp_path / "log.csv", delimiter=",", skiprows=1)[-1, :2]
    assert first["lower"] - logged == pytest.approx([-0.01, 0], abs=1e-12)
    assert first["upper"] - logged == pytest.approx([0.01, 0.02], abs=1e-12)


def test_inspect_names_hidden_state_and_wild_lines_and_draws_the_log(problem, capsys, tmp_path):
    choice = "inspect", "log.csv", "--states", "y", "--inputs", "u"
    words = run(capsys, *choice, "--plot", "log.svg", "--starter", "s.toml").words
    assert ("'u' seems to act 4 steps late" in words, "decide" in words) == (True, False)
    assert "<svg" in (tmp_path / "log.svg").read_text()
    starter = (tmp_path / "s.toml").read_text()
    assert tomllib.loads(starter)["model"]["kind"] == "calibrated"
    assert "For a guarantee" in starter
    write_log("log.csv", 0, wild=[200])
    assert (
        run(capsys, *choice, "--json").json["decisive_samples"][0]["place"] == "log.csv, line 202"
    )


def test_a_log_too_short_to_calibrate_still_gets_a_starter(problem, capsys, tmp_path):
    (log := tmp_path / "log.csv").write_text("\n".join(log.read_text().splitlines()[:40]))
    run(capsys, "inspect", "log.csv", "--states", "y", "--inputs", "u", "--starter", "s.toml")
    assert "too few data" in (tmp_path / "s.toml").read_text()
    assert run(capsys, "reach", "s.toml").status == 0


def test_the_first_answer_on_a_measured_heater_is_narrow(tmp_path, capsys):
    run(capsys, "inspect", shared("logs/tclab_mimo/data.txt"), "--starter", tmp_path / "s.toml")
    last = run(capsys, "verify", tmp_path / "s.toml", "--json").json["steps"][10]
    assert (np.subtract(last["upper"], last["lower"]) < 0.35 * np.array([34.9, 22.69])).all()


def test_a_plot_shows_the_history_and_the_time():
    y, u = lagging(np.random.default_rng(0), 300)
    data = dd.Trajectories(y, u, period=0.5)
    ax = adapters.plot(dd.reach(dd.fit_calibrated(data, 5, degree=1), data, [0], 5))
    (line,) = (line for line in ax.lines if line.get_label() == "history")
    assert (line.get_xdata()[-1], line.get_ydata()[-2]) == (0, y[-2, 0])
    ax.figure.canvas.draw()
    assert ax.child_axes[0].get_xlim() == pytest.approx(0.5 * np.array(ax.get_xlim()))


def test_the_view_stays_near_the_log_when_the_sets_explode():
    data = fitted(lagging)[1][:300]
    sets = dd.reach(dd.fit_linear(data, dd.Zonotope([0], [1]), "matrix-zonotope"), [0], [0], 30)
    assert sets.bounds()[1].max() > 1000
    assert np.abs(adapters.plot(sets).get_ylim()).max() < 10


def test_no_held_out_window_lies_in_the_fitted_part():
    """A sharp tube can use more history than a window of `validate` needs before it."""
    model, data = fitted(tanks)
    problem = SimpleNamespace(fit=lambda _: model, steps=model.steps)
    result = on_the_last_quarter(problem, data[:400], THOROUGH)[1]
    assert model.memory > model.with_history.past
    assert result.windows == 100 - model.steps + 1


def test_a_loop_is_replayed_from_the_file_to_the_verdict(problem, capsys):
    def verify(more):
        loop = f"{more}\nsteps = 8\n[controller]\ngain = -0.5\n[[require]]\nformula = 'G(y < 5)'"
        file = problem("inputs = [0.5]\nsteps = 8", loop)
        return run(capsys, "verify", file, "--json", "--no-validate")

    replayed = verify("scenarios = 40").json
    assert (replayed["verdict"], replayed["findings"][1]["violating_share"]) == ("safe", 0)
    assert "The loop was run 40 times" in " ".join(replayed["assumptions"])
    assert "[reach]: `scenarios` must be 0, or at least 20" in verify("scenarios = 2").err
    without = run(capsys, "verify", problem("steps = 8", "steps = 8\nscenarios = 0"))
    assert "unless a [controller]" in without.err
