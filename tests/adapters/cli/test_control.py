"""[controller], steps = inf and safe-starts, against the same questions put in Python."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import ddreach as dd
import ddreach_adapters as adapters
from ddreach_adapters.problem import load_problem
from support import ROOT
from support.problems import run, write_problem
from support.systems import box

INPUTS = "inputs = { center = [1], generators = [[0.5]] }\n"
FOR_EVER = "steps = 4", "steps = inf"
PI = 'kp = 0.4\nki = 0.1\nperiod = 1\noutput = "T1"\nreference = 5\n'
LIMITED = PI + 'lower = 0\nupper = 1.9\nanti_windup = "back-calculation"\n'


def controlled(folder, table, *changes):
    table = "[reach]", f"[controller]\n{table}\n[reach]"
    return write_problem(folder, table, (INPUTS, ""), *changes)


def pi(**options):
    return dd.Controller.pid(0.4, 0.1, **{"period": 1, "output": 0, "reference": 5} | options)


@pytest.mark.parametrize(
    ("table", "law"),
    [
        ("gain = [-0.2, 0.1]\nupper = 0", dd.Controller([-0.2, 0.1], upper=0)),
        (
            "gain = -0.2\noutput = [[1, 2]]\ndelay = 2\npending = { lower = 1, upper = 2 }",
            dd.Controller(-0.2, output=[[1, 2]], delay=2, pending=box(1.5, 0.5)),
        ),
        (LIMITED, pi(lower=0, upper=1.9, anti_windup="back-calculation")),
        (
            PI + "kd = 0.2\nderivative_filter = 2\nstart = 1\nsensor_noise = {lower=-1, upper=1}",
            pi(kd=0.2, derivative_filter=2, start=1, sensor_noise=box(0, 1)),
        ),
        (
            PI.replace("= 5", "= { 0 = 1, 2 = { lower = 2, upper = 4 } }"),
            pi(reference={0: 1, 2: box(3, 1)}),
        ),
        (PI.replace("= 5", "= [1, 2, 3]"), pi(reference=[1, 2, 3])),
        (
            PI.replace("= 5", "= { lower = 2, upper = 4 }\nconstant_reference = true"),
            pi(reference=box(3, 1), constant_reference=True),
        ),
        (
            "A = 0.5\nB = 1\nC = 0.2\nD = 0.1\noutput = 1\nstart = 3\nupper = 0.3\ntracking = 2",
            dd.Controller.from_state_space(
                SimpleNamespace(A=[[0.5]], B=1, C=0.2, D=0.1, dt=1),
                output=1, start=3, upper=0.3, tracking=2,
            ),
        ),
    ],
)  # fmt: skip
def test_the_table_is_the_controller(tmp_path, capsys, table, law):
    path = controlled(tmp_path, table)
    found, problem = run(capsys, "reach", path, "--json").json, load_problem(path)
    sets = dd.reach(problem.fit(problem.data), problem.initial, None, 4, controller=law)
    np.testing.assert_allclose([step["upper"] for step in found["steps"]], sets.bounds()[1])
    lowest = [signals.bounds()[0][2] for signals in sets.signals]
    np.testing.assert_allclose(found["signals"]["Q"]["lower"], lowest)
    assert found["assumptions"] == list(sets.assumptions)


def test_one_of_two_inputs_is_driven_at_the_period_of_the_log(tmp_path, capsys):
    path = tmp_path / "heater.toml"
    text = f"""
        [data]
        files = ["{(ROOT / "examples/heater.csv").as_posix()}"]
        states = ["T1", "T2"]
        inputs = ["Q1", "Q2"]
        time = "time"
        [model]
        offset = true
        noise = {{ lower = [-0.16, -0.16], upper = [0.16, 0.16] }}
        [controller]
        drives = "Q2"
        output = "T2"
        kp = 2
        reference = 40
        upper = 30
        delay = 1
        [reach]
        initial = [30, 30]
        steps = 1
    """
    path.write_text(text)
    assert "the values of 'Q1', which the controller leaves" in run(capsys, "reach", path).err
    path.write_text(text + "inputs = [70, 0]")
    signals = run(capsys, "reach", path, "--json").json["signals"]
    np.testing.assert_allclose([signals[q]["upper"] for q in ("Q1", "Q2")], [[70, 70], [0, 20]])


@pytest.mark.parametrize(
    ("region", "status", "words"),
    [
        ('where = ["Q >= 1.9"]', 3, "with Q = 1.9, reference = 5"),
        ('where = ["Q >= 1.91"]', 0, "'hot': Q >= 1.91"),
        ('dims = ["Q"]\nlower = 1.91', 0, "'hot': Q >= 1.91"),
        ('where = ["reference - T1 >= 1.5"]\nsteps = [40, inf]', 0, "from step 40 on"),
        ('where = ["reference - T1 >= 0.1"]\nsteps = [40, inf]', 3, "T1 - reference <= -0.1"),
        ("lower = [9, -inf]", 0, "Proved for all time"),
    ],
)
def test_regions_name_inputs_and_the_reference(tmp_path, capsys, region, status, words):
    changes = ('where = ["T1 >= 9"]', region), ("steps = 4\n", "steps = inf\nmax_order = 15\n")
    picture = ["--plot", tmp_path / "a.png"] if status else []
    result = run(capsys, "verify", controlled(tmp_path, LIMITED, *changes), *picture)
    assert (result.status, result.err) == (status, "")
    assert words in result.words


def test_the_proof_is_in_the_json_and_the_export(tmp_path, capsys):
    path, folder = write_problem(tmp_path, FOR_EVER), tmp_path / "out"
    found = run(capsys, "verify", path, "--json", "--export", folder).json
    assert (found["verdict"], found["no_proof"]) == ("safe", None)
    box_, image = (found["proof"][key] for key in ("box", "image"))
    shift = np.abs(np.subtract(image["center"], box_["center"]))
    assert (shift + np.abs(image["generators"]).sum(axis=1) < np.diag(box_["generators"])).all()
    assert adapters.load_sets(folder).repeats_from == found["repeats_from"] < len(found["steps"])
    assert "returns strictly into itself" in run(capsys, "reach", path).words


@pytest.mark.parametrize("command", ["verify", "reach"])
def test_no_proof_is_inconclusive_and_says_why(tmp_path, capsys, command):
    path = controlled(tmp_path, "gain = [99, 0]", FOR_EVER, ("T1 >= 9", "T1 >= 1e200"))
    result = run(capsys, command, path)
    assert result.status == 4
    assert "Nothing is proved beyond step" in result.words
    found = run(capsys, command, path, "--json").json
    assert (found["proof"], found["repeats_from"]) == (None, None)
    assert found["no_proof"] in found["warnings"][0]


def test_safe_starts(tmp_path, capsys):
    within = "steps = 4", "steps = 4\nwithin = { lower = [-20, -30], upper = [20, 30] }"
    path, folder = write_problem(tmp_path, within), tmp_path / "out"
    result = run(capsys, "safe-starts", path, "--plot", tmp_path / "a.svg", "--export", folder)
    assert result.status == 0
    assert "Safe starts for 4 steps: a polytope" in result.words
    assert "It holds the initial set" in result.words
    assert "'hot': T1 <= 9" in result.words
    assert (tmp_path / "a.svg").stat().st_size
    points, expected = [[8.9, 0], [9.1, 0], [8.9, 25], [-19, -29]], [True, False, False, True]
    found = run(capsys, "safe-starts", path, "--json").json
    assert dd.Polyhedron(found["A"], found["b"]).contains(points).tolist() == expected
    for name in "safe-starts.ine", "safe-starts-0-1.geojson":
        assert dd.Region(adapters.read_set(folder / name)).contains(points).tolist() == expected


def test_no_start_is_safe_where_every_state_is_unsafe(tmp_path, capsys):
    path = write_problem(tmp_path, ("[[unsafe]]", "[[unsafe]]\nA = [[0, 0]]\nb = [0]\n[[unsafe]]"))
    assert run(capsys, "safe-starts", path).status == 4


def test_safe_starts_need_no_initial_set_and_may_be_empty(tmp_path, capsys):
    changes = ("initial =", "# initial ="), ("T1 >= 9", "T1 >= 1"), FOR_EVER
    path = write_problem(tmp_path, *changes)
    result = run(
        capsys, "safe-starts", path, "--plot", tmp_path / "a.png", "--export", tmp_path / "o"
    )
    assert result.status == 4
    assert "for all time: none found" in result.words
    assert "lacks `initial`" in run(capsys, "verify", path).err
    path = write_problem(tmp_path, ('"T1 >= 9"', '"T1 >= 9", "T2 >= 0"'))
    assert "outside 'hot' is not convex" in run(capsys, "safe-starts", path).err


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("", "exactly one law"),
        ("gain = [1, 1]\nkp = 1", "exactly one law"),
        ("gian = [1, 1]", "Did you mean `gain`"),
        ("gain = 1", "each measured `output` (2)"),
        ('gain = "high"', "`gain` must be"),
        ('gain = 1\noutput = "Q"', "'Q' is not a state"),
        ('gain = [1, 1]\ndrives = "T1"', "out of 'Q'"),
        ("gain = [1, 1]\ndrives = [[1]]", "out of 'Q'"),
        ("gain = [1, 1]\nstart = 1", "has no state"),
        ("gain = [1, 1]\ndelay = 1.5", "[controller]: `delay` must be a whole number"),
        ("gain = [1, 1]\nsensor_noise = 0.1", "must be a set"),
        ("gain = [1, 1]\nlower = 2\nupper = 1", "must not be above"),
        ("kp = 1\noutput = 0", "lacks `period`"),
        ("kp = 1\nperiod = 1", "each measured `output` (2)"),
        (PI.replace("= 5", "= 1e200"), "overflow at step 0"),
        (PI + "upper = 1", "depends on `anti_windup`"),
        (PI.replace("= 5", "= [1, 2]"), "`reference` must be"),
        (PI.replace("= 5", "= { 3 = 1 }"), "at step 0"),
        (PI.replace("= 5", "= { 0 = 1, 00 = 2 }"), "each step once"),
        ("A = [[1, 2]]\nB = 1\nC = 1\nD = 1\noutput = 0", "must have shape"),
        ("A = 1\noutput = 0", "lacks `B`"),
    ],
)
def test_refusals(tmp_path, capsys, table, words):
    result = run(capsys, "verify", controlled(tmp_path, table))
    assert (result.status, result.out) == (2, "")
    assert words in result.err


def test_all_time_takes_no_plan(tmp_path, capsys):
    path = write_problem(tmp_path, FOR_EVER, (INPUTS, "inputs = [[1]]\n"))
    assert "one set for all time" in run(capsys, "verify", path).err
    path = write_problem(tmp_path, ('name = "hot"', "steps = [1, inf]"))
    assert "within the 4 steps" in run(capsys, "verify", path).err
    assert load_problem(write_problem(tmp_path, FOR_EVER)).steps == math.inf


def test_a_calibrated_model_takes_a_controller_for_some_steps_only(tmp_path, capsys):
    kind = (
        ('kind = "linear"', 'kind = "calibrated"\nmemory = 1\ndegree = 1'),
        ("noise =", "# noise ="),
    )
    path = controlled(tmp_path, LIMITED, *kind)
    result = run(capsys, "verify", path, "--plot", tmp_path / "a.png", "--dims", "T1", "Q")
    assert "safe (empirical)" in result.words
    assert "under the logged inputs, and not under this controller" in result.words
    assert "calibrated model has no safe starts" in run(capsys, "safe-starts", path).err
    path = controlled(tmp_path, LIMITED, *kind, FOR_EVER)
    assert "not for `steps` = inf" in run(capsys, "verify", path).err
