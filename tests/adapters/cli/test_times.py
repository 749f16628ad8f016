"""Times and formulas, from a log and a problem file to the verdict."""

import numpy as np
import pytest

from support.problems import run

PROBLEM = """\
[data]
files = ["log.csv"]
states = ["level"]
inputs = ["flow"]
time = 0

[model]
noise = { lower = -0.001, upper = 0.001 }

[reach]
initial = 0
inputs = 1
steps = "4s"

[[unsafe]]
lower = 4.5
steps = ["0s", "2s"]
"""
UNSAFE = PROBLEM[PROBLEM.index("[[unsafe]]") :]


def write_log(path, heading, step):
    """A simulated tank, whose level rises by the flow in each step."""
    flow = np.random.default_rng(0).uniform(-3, 3, 60)
    rows = np.column_stack([step * np.arange(60), np.cumsum(flow) - flow, flow])
    np.savetxt(path, rows, delimiter=",", header=f"{heading},level,flow", comments="")


@pytest.fixture
def ask(tmp_path, capsys):
    def ask(*changes, heading="time [ms]", step=500, command=("verify",)):
        write_log(tmp_path / "log.csv", heading, step)
        text = PROBLEM
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "problem.toml").write_text(text)
        return run(capsys, command[0], tmp_path / "problem.toml", *command[1:])

    return ask


def levels(result):
    return [round(step["upper"][0], 1) for step in result.json["steps"]]


@pytest.mark.parametrize(("heading", "step"), [("time [ms]", 500), ("t_s", 0.5), ("min", 1 / 120)])
def test_a_limit_in_seconds_means_the_same_in_any_unit_of_the_log(ask, heading, step):
    result = ask(heading=heading, step=step)
    assert result.status == 0
    assert "as its heading says" in result.words
    assert ask(('"2s"', '"2.01s"'), heading=heading, step=step).status == 3


def test_bare_times_need_their_unit(ask):
    result = ask(heading="time")
    assert result.status == 2
    assert "[reach]: `steps` = '4s' is a time, but" in result.err
    assert ask(("time = 0", 'time = 0\ntime_unit = "ms"'), heading="time").status == 0
    assert ask(("time = 0", 'time = 0\nperiod = "0.5s"'), heading="time").status == 0


def test_the_log_of_a_start_is_compared_in_seconds(ask, tmp_path):
    start = ("initial = 0", 'initial = { log = "today.csv" }')
    write_log(tmp_path / "today.csv", "t_s", 0.5)
    assert ask(start, command=["reach"]).status == 0
    write_log(tmp_path / "today.csv", "t_s", 500)
    assert "a period of 500 s, and that of [data] 0.5 s" in ask(start).err


def test_inputs_follow_a_schedule(ask):
    plan = ("inputs = 1", 'inputs = { "1.5s" = -1, 0 = 1, 5 = { lower = 0, upper = 2 }, 1h = 9 }')
    assert levels(ask(plan, command=["reach", "--json"])) == [0, 1, 2, 3, 2, 1, 3, 5, 7]


def test_a_controller_takes_times_and_starts_bumpless(ask):
    def loop(reference, delay, period):
        law = f"reference = {reference}\ndelay = {delay}\nperiod = {period}"
        law = f'[controller]\nkp = 0.2\nki = 0.1\nstart = "bumpless"\n{law}'
        changes = (UNSAFE, law), ("initial = 0\ninputs = 1", "initial = { rest = 0, inputs = 2 }")
        return ask(*changes, command=["reach", "--json"])

    timed = loop("{ 0s = 1, 2s = 5 }", '"500ms"', '"500ms"')
    assert timed.json["steps"] == loop("{ 0 = 1, 4 = 5 }", 1, 0.5).json["steps"]
    assert timed.json["signals"]["flow"]["upper"][:2] == pytest.approx([2, 2])
    assert "[controller]: The controller's period is 60 s" in loop(1, 0, '"1min"').err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"4s"', '"4m"', "[reach]: `steps` must be a number without quotes, or a time"),
        ('"2s"', '"5s"', "within the 8 steps (4 s) of [reach]"),
        ('"0s"', '"3s"', "[[unsafe]]: `steps` must be (first, last), and 3s is after 2s"),
        ("inputs = 1", "inputs = { 0 = 1, 1200ms = 2 }", "Give 2 (1 s) or 3 (1.5 s)"),
        ("inputs = 1", "inputs = { 0 = 1, 1.5s = 2 }", "with quotes around a time"),
        ("inputs = 1", "inputs = { 0 = 1, 1s = 2, 2 = 3 }", "names each step once"),
        ("inputs = 1", "inputs = { 1s = 2 }", "a value at step 0"),
        (
            "noise = { lower = -0.001, upper = 0.001 }",
            'kind = "calibrated"\nsteps = "3s"',
            "least the 8",
        ),
    ],
)
def test_slips_are_refused_with_their_place(ask, old, new, message):
    result = ask((old, new))
    assert result.status == 2
    assert message in result.err


def test_reports_give_times_beside_steps(ask):
    late = ('"2s"', '"2.2s"')
    words = ask(late).words
    for said in ("8 (4 s) [7.9", "Step 5 (2.5 s) is the first", "at steps 0 (0 s) to 5 (2.5 s)"):
        assert said in words
    report = ask(late, command=["verify", "--json"]).json
    assert (report["step_seconds"], report["steps"][5]["seconds"]) == (0.5, 2.5)
    assert "Safe starts for 8 steps (4 s)" in ask(command=["safe-starts"]).words
    assert "of 8 steps (4 s) stayed" in ask(command=["validate"]).words
