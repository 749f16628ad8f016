"""What was guessed is said beside the verdict, and a clean log has nothing to say."""

import numpy as np
import pytest

from ddreach_adapters import read_log
from ddreach_adapters.problem import load_problem
from support.logs import lines, save
from support.problems import run, write_problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_clean_log_has_no_assumptions_and_no_warnings(tmp_path):
    log = read_log(save(tmp_path, lines()), ["T1", "T2"], "Q", "time").provenance
    assert (log.assumptions, log.warnings, log.end.warnings) == ((), (), ())


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        ("a,x\n0,1\n3,2\n", {"time": None}, "no column of times is named"),
        ("t,x\n0,1\n1,2\n", {"time": None}, "took the period from column 't'"),
        ("t,x\n0,1\n1,2\n", {"time": None, "period": 1}, "took column 't' for the time"),
        ("t;x\n0;1,5\n1;2,5\n", {}, "commas as decimal marks"),
        ("t;x\n0;1.500\n1;2.500\n", {}, "points as decimal marks"),
        ("t,X\n0,1\n1,2\n", {}, "took 'X' for 'x'"),
        ("t,x\n01/02/2024,1\n01/03/2024,2\n", {}, "with the month first"),
        ("t,x\n01/02/2024,1\n02/02/2024,2\n", {}, "with the day first"),
        ("t,x\n0,100\n1,10", {}, "may be cut off"),
    ],
)
def test_a_guess_is_an_assumption(tmp_path, content, options, said):
    log = read_log(save(tmp_path, content), "x", **{"time": "t"} | options).provenance
    assert said in " ".join(log.assumptions)
    assert said in " ".join(log.end.assumptions)
    assert not log.warnings


def test_guesses_among_matrices_are_assumptions(tmp_path):
    np.savez(tmp_path / "log.npz", X=np.arange(60.0).reshape(3, 2, 10))
    said = " ".join(read_log(tmp_path / "log.npz", "X").provenance.assumptions)
    assert "first of the three axes for runs" in said
    assert "columns for time steps" in said


def test_a_gap_that_was_not_split_is_a_warning_and_one_that_was_is_none(tmp_path):
    path = save(tmp_path, [*lines()[:4], *lines()[5:]])
    assert "joined all the same" in read_log(path, "T1").provenance.warnings[0]
    assert not read_log(path, "T1", time="time").provenance.warnings


def pid_problem(folder, name, form, *, time, law="ki = 0.1"):
    named = f"time = '{name}'\n" if time else ""
    changes = (
        ("[model]", f"{named}[model]"),
        ("[reach]", f"[controller]\noutput = 0\n{law}\n[reach]"),
    )
    path = write_problem(folder, *changes)
    header, *rows = (folder / "log.csv").read_text().splitlines()
    save(folder, [f"{name},{header}", *(f"{form(k)},{row}" for k, row in enumerate(rows))])
    return path


@pytest.mark.parametrize(
    ("name", "form", "said"),
    [
        ("time_h", str, "(h)"),
        ("Time [ms]", str, "(ms)"),
        ("TimeUS", str, "(us)"),
        ("t (min)", str, "(min)"),
        ("stamp", lambda k: 1_700_000_000_000 + 100 * k, "(parts of a second)"),
        ("t", lambda k: 45355 + k / 86400, "(perhaps days)"),
        ("t", lambda k: 45355 + k / 4, "(perhaps days)"),
        ("t", lambda k: f"{k / 60:.4f}", "(perhaps minutes"),
        ("t", lambda k: k / 3600, "(perhaps hours"),
        ("t", lambda k: k / 86400, "(perhaps days)"),
        ("t", lambda k: 250 * k, "(perhaps milliseconds)"),
        ("t", lambda k: k / 8, None),
        ("t", lambda k: 900 * k, None),
        ("Time (s)", lambda k: 45355 + k / 60, None),
        ("t", str, None),
        ("times", str, None),
        ("Time (s)", str, None),
        ("time", lambda k: f"2024-03-04 10:{k // 60:02}:{k % 60:02}", None),
    ],
)
def test_a_pid_warns_of_a_period_that_is_not_in_seconds(tmp_path, name, form, said):
    problem = load_problem(pid_problem(tmp_path, name, form, time=True))
    assert [said in warning for warning in problem.warnings] == ([True] if said else [])
    assumed = " ".join(problem.fit(problem.data).assumptions)
    assert (f"from column {name!r}, so its gains count" in assumed) == (not said)


def test_a_pid_warns_of_a_period_from_a_column_that_nobody_named(tmp_path, capsys):
    result = run(capsys, "verify", pid_problem(tmp_path, "t", str, time=False), "--json")
    assert "column 't', which [data] does not name" in " ".join(result.json["warnings"])
    for law in "kp = 0.1", "ki = 0.1\nperiod = 1":
        assert not load_problem(pid_problem(tmp_path, "t", str, time=False, law=law)).warnings


def test_a_log_of_one_sample_is_refused_with_the_way_out(tmp_path, capsys):
    save(tmp_path, ["T1,T2,Q", "1,2,3"], "now.csv")
    start = ("{ lower = [0, 0], upper = [1, 1] }", '{ log = "now.csv" }')
    result = run(capsys, "verify", write_problem(tmp_path, start))
    assert "To start from a single sample, give it as a set" in " ".join(result.err.split())


def test_the_log_of_a_start_has_its_own_rows_to_leave_out(tmp_path, capsys):
    save(tmp_path, ["T1,T2,Q", "1,1,0", "0.7,0.6,0", "0,0,0"], "now.csv")
    start = ("{ lower = [0, 0], upper = [1, 1] }", '{ log = "now.csv", leave_out = [4] }')
    result = run(capsys, "verify", write_problem(tmp_path, start), "--json")
    assert result.json["steps"][0]["lower"] == [0.7, 0.6]
