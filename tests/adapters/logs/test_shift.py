"""Inputs that act within their own row, from the file to the verdict."""

import numpy as np
import pytest

import ddreach as dd
from ddreach.history import history_of
from support.logs import read, refused, save
from support.problems import run

PROBLEM = """\
[data]
files = "log.csv"
states = "y"
inputs = "u"
time = "t"
shift = { u = 1 }

[model]
noise = { lower = -1e-6, upper = 1e-6 }

[[unsafe]]
where = "y >= 9"

[reach]
steps = 3
"""


def counted(folder, times, header="t,y,u,v", **options):
    """Each value tells its time: y is t, u is 100 + t, and v is 200 + t."""
    rows = [f"{t},{t},{100 + t},{200 + t}" for t in times]
    return read(save(folder, [header, *rows]), "y", ["u", "v"], "t", **options)


def machine(folder, name="log.csv", last=4):
    """y[k] = y[k - 1] / 2 + u[k]. It ends at 0 and then at ``last``."""
    y = np.append(np.random.default_rng(len(name)).integers(-4, 5, 40), [0, last])
    u = y - np.append(0, y[:-1]) / 2
    return save(folder, ["t,y,u", *(f"{t},{y[t]},{u[t]}" for t in range(len(y)))], name)


@pytest.mark.parametrize("period", [None, 1])
def test_no_value_crosses_a_gap_and_no_transition_is_lost(tmp_path, period):
    times = [0, 1, 2, 3, 7, 8, 9, 0, 1, 2]
    data = counted(tmp_path, times, shift={"u": 1, "v": 0}, period=period, warns="gap")
    assert data.x.ravel().tolist() == [0, 1, 2, 7, 8, 0, 1]
    assert data.u.tolist() == (data.x + np.array([101, 200])).tolist()
    end = history_of(data)
    assert end.logged_inputs.tolist() == [[101, 200], [102, 201], [102, 202]]
    for said in data.notes, data.provenance.assumptions, end.assumptions:
        assert "one row earlier: 'u'." in " ".join(said)


def test_interleaved_runs_keep_their_own_inputs(tmp_path):
    rows = [f"{label},{k + 10 * label},{k + 10 * label}" for k in range(4) for label in (0, 1)]
    data = read(save(tmp_path, ["trial,y,u", *rows]), "y", "u", run="trial", shift=1)
    assert (len(data), data.u.tolist()) == (6, data.x_next.tolist())
    assert history_of(data).current is None


@pytest.mark.parametrize("period", [None, 1])
def test_a_missing_input_costs_the_transition_that_leads_to_it(tmp_path, period):
    rows = [f"{t},{t},{'' if t in (0, 9, 20) else t}" for t in range(21)]
    log = save(tmp_path, ["t,y,u", *rows])
    data = read(log, "y", "u", "t", shift=1, period=period, warns="log.csv, line 22")
    assert data.x_next.ravel().tolist() == [t for t in range(1, 20) if t != 9]
    assert data.u.tolist() == data.x_next.tolist()
    assert history_of(data).states.tolist() == [[20]]


def test_on_a_grid_it_is_as_if_the_column_had_been_moved(tmp_path):
    times = np.arange(31) + np.random.default_rng(0).uniform(-0.1, 0.1, 31)
    u = np.repeat(np.arange(8), 4)
    options = {"states": "y", "inputs": "u", "time": "t", "period": 3}

    def log(inputs, **more):
        rows = (f"{t},{t},{value}" for t, value in zip(times, inputs, strict=False))
        return read(save(tmp_path, ["t,y,u", *rows]), **options, **more)

    shifted, moved = log(u, shift=1), log(u[1:])
    assert shifted.u == pytest.approx(moved.u)
    assert history_of(shifted).inputs == pytest.approx(history_of(moved).inputs)


@pytest.mark.parametrize(
    ("stamps", "options", "expected"),
    [
        (np.arange(0, 8.1, 0.5), {}, np.arange(8) + 0.75),
        ([0, 4, 8], {}, [0, 0, 0, 4, 4, 4, 4, 8]),
        ([0, 2, 4, 6, 8], {"period": 2}, [2, 4, 6, 8]),
        ([0, 3], {"period": 2, "on_change": "u"}, [0, 3, 3, 3]),
    ],
)
def test_an_input_with_its_own_clock(tmp_path, stamps, options, expected):
    states = save(tmp_path, ["t,y", *(f"{t},{t}" for t in range(9))])
    inputs = save(tmp_path, ["t,u", *(f"{t},{t}" for t in stamps)], "inputs.csv")
    data = read(states, "y", "u", "t", input_files=inputs, shift=1, **options)
    assert data.u.ravel() == pytest.approx(expected)


@pytest.mark.parametrize("key", [2, "2", "u2"])
def test_a_column_without_a_name(tmp_path, key):
    data = read(save(tmp_path, ["0,1,2", "3,4,5"]), 0, [1, 2], shift={key: 1})
    assert data.u.tolist() == [[1, 5]]


@pytest.mark.parametrize(
    ("shift", "inputs", "message"),
    [
        (-1, "u", "Use `delay`"),
        ({"u": 2}, "u", "must be 0 or 1, not 2"),
        ({"u": True}, "u", "a number of rows"),
        (["u"], "u", "a mapping from inputs"),
        ({"y": 1}, "u", "for inputs, out of 'u', not 'y'"),
        ({"w": 1}, "u", "no column 'w', which `shift` names"),
        ({"u": 1, 2: 0}, "u", "two numbers"),
        (1, None, "needs `inputs`"),
    ],
)
def test_refusals(tmp_path, shift, inputs, message):
    refused(message, machine(tmp_path), "y", inputs, shift=shift)


@pytest.mark.parametrize(
    ("question", "verdict"),
    [
        # From 4: 6, 7, 7.5. From 8: 8, 8, 8. Or 9.1 at once.
        ('initial = "end"\ninputs = 4', "safe"),
        ('initial = "end"\ninputs = [7.1, 0, 0]', "counterexample"),
        ('initial = { log = "today.csv" }\ninputs = [4.9, 0, 0]', "safe"),
        ('initial = { log = "today.csv" }\ninputs = [5.1, 0, 0]', "counterexample"),
    ],
)
def test_step_0_of_a_plan_acts_on_the_row_after_the_end(tmp_path, capsys, question, verdict):
    machine(tmp_path), machine(tmp_path, "today.csv", last=8)
    result = run(capsys, "verify", save(tmp_path, PROBLEM + question, "p.toml"), "--json").json
    assert result["verdict"] == verdict
    assert sum("row after the start" in each for each in result["assumptions"]) == 1
    assert "same `shift`" not in " ".join(result["warnings"])


def test_validate_reads_another_log_alike(tmp_path, capsys):
    machine(tmp_path)
    problem = save(tmp_path, PROBLEM + "inputs = 0", "p.toml")
    assert run(capsys, "validate", problem, machine(tmp_path, "today.csv")).status == 0


def test_a_controller_measures_one_row_and_sets_the_next(tmp_path):
    data = read(machine(tmp_path), "y", "u", "t", shift=1)
    model = dd.fit_linear(data, dd.Zonotope([0], [[1e-9]]))

    def loop(controller):
        sets = dd.reach(model, data, None, 2, controller=controller)
        return [each.center[0] for each in sets]

    # y[k + 1] = y[k] / 2 - y[k] / 4, from 4.
    assert loop(dd.Controller([[-0.25]])) == pytest.approx([4, 1, 0.25])
    # The last row has u = 4, which is held, and the one before it does not count.
    assert loop(dd.Controller([[-0.25]], delay=1)) == pytest.approx([4, 6, 2])
    assert loop(dd.Controller.pid(1, 1, period=1, start="bumpless"))[1] == pytest.approx(6)


def test_logs_with_another_shift_draw_a_warning(tmp_path):
    shifted, plain = (read(machine(tmp_path), "y", "u", shift=rows) for rows in (1, 0))
    model = dd.fit_linear(shifted, dd.Zonotope([0], [[1e-9]]))
    assert not dd.reach(model, shifted[3:9], [0], 1).warnings
    assert "same `shift`" in dd.reach(model, plain, [0], 1).warnings[0]
    assert "same `shift`" in dd.Trajectories.concatenate([plain, shifted]).provenance.warnings[0]


@pytest.mark.filterwarnings("error")
def test_validate_warns_of_a_log_with_another_shift(tmp_path):
    shifted, plain = (read(machine(tmp_path), "y", "u", shift=rows) for rows in (1, 0))
    noise = dd.Zonotope([0], [[1e-9]])
    model = dd.fit_linear(shifted, noise)
    with pytest.warns(UserWarning, match="`other_data` and the model's log .* same `shift`"):
        assert not dd.validate(model, plain, 1).passed
    assert dd.validate(model, shifted[3:], 1).passed
    assert dd.validate(dd.known_linear([[0.5]], [[1]], noise), shifted, 1).passed


def test_the_starter_keeps_it(tmp_path, capsys):
    starter, columns = tmp_path / "p.toml", ["--states", "y", "--inputs", "u", "--shift", "u"]
    run(capsys, "inspect", machine(tmp_path), *columns, "--starter", starter)
    assert 'shift = { "u" = 1 }' in starter.read_text()
