"""Equations and a curvature in the problem file, on a simulated tank with a heater."""

import numpy as np
import pytest

import ddreach as dd
from ddreach_adapters import load_sets
from ddreach_adapters.problem import load_problem
from support.problems import run

EQUATIONS = """\
kind = "equations"
equations.T = "a*T + b*Q"
equations."level (m)" = "level (m) - k*sqrt(level (m))"
parameters = { a = [0, 1], b = [-inf, inf], k = [0, inf] }"""
SMOOTH = """\
kind = "smooth"
curvature."level (m)" = [[0.03, 0, 0], [0, 0, 0], [0, 0, 0]]
curvature.T = 0"""
PROBLEM = f"""\
[data]
files = ["log.csv"]
states = ["level (m)", "T"]
inputs = ["Q"]
time = "t"
time_unit = "s"
run = "run"

[model]
{EQUATIONS}
noise = {{ lower = [-0.001, -0.001], upper = [0.001, 0.001] }}

[reach]
initial = {{ lower = [2, 0], upper = [3, 0.1] }}
inputs = 1
steps = 3

[[unsafe]]
where = "T >= 2"
"""
DRAINED = ("[2, 0], upper = [3,", "[0.02, 0], upper = [0.03,"), ("steps = 3", "steps = 9")


def following(level, temperature, heat, a=0.8, b=0.3, k=0.1):
    return np.array([level - k * np.sqrt(level), a * temperature + b * heat])


@pytest.fixture
def problem(tmp_path):
    rng, rows = np.random.default_rng(0), []
    for label in range(20):
        state = rng.uniform([1.7, -1], [3.5, 1])
        for time in range(5):
            rows.append([label, time, *state, rng.uniform(-1, 1.5)])
            state = following(*rows[-1][2:]) + rng.uniform(-8e-4, 8e-4, 2)
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="run,t,level (m),T,Q", comments="")

    def written(*changes):
        text = PROBLEM
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "problem.toml").write_text(text)
        return tmp_path / "problem.toml"

    return written


@pytest.mark.parametrize("model", [EQUATIONS, SMOOTH], ids=["equations", "smooth"])
def test_each_command_takes_the_model_and_its_sets_hold_the_machine(model, problem, capsys):
    path = problem((EQUATIONS, model))
    report = run(capsys, "verify", path, "--json").json
    assert (report["verdict"], report["basis"]) == ("safe", "guaranteed")
    corners = np.array([[2, 3], [0, 0.1]])
    for step in report["steps"][1:]:
        corners = following(*corners, 1)
        assert np.all((step["lower"] <= corners[:, 0]) & (corners[:, 1] <= step["upper"]))
        assert np.all(np.subtract(step["upper"], step["lower"]) < 1.2 * np.ptp(corners, axis=1))
    assert run(capsys, "validate", path).status == 0
    path = problem(
        (EQUATIONS, model), ("steps = 3", "steps = 1\nwithin = { lower = [2, 0], upper = [3, 1] }")
    )
    assert run(capsys, "safe-starts", path, "--json").json["holds_initial"]


def test_the_ranges_hold_the_true_parameters_and_a_counterexample_replays(problem, capsys):
    path = problem(("T >= 2", "T >= 0.7"))
    report = run(capsys, "verify", path, "--json").json
    found = report["counterexample"]
    for name, true in {"a": 0.8, "b": 0.3, "k": 0.1}.items():
        lower, upper = report["parameters"][name]
        assert true - 0.01 < lower <= true <= upper < true + 0.01
        assert lower <= found["parameters"][name] <= upper
    state = found["states"][0]
    for heat, noise in zip(found["inputs"], found["noise"], strict=True):
        state = following(*state, *heat, **found["parameters"]) + noise
    assert state == pytest.approx(found["states"][-1])
    assert state[1] >= 0.7
    assert "Parameters: - a in [0.79" in run(capsys, "reach", path).words


@pytest.mark.parametrize("model", [EQUATIONS, SMOOTH], ids=["equations", "smooth"])
def test_the_step_of_resampled_data_is_named(model, problem, capsys):
    changes = (EQUATIONS, model), ('run = "run"', 'run = "run"\nperiod = "2s"')
    assert "a step of the `period` in [data]" in run(capsys, "reach", problem(*changes)).err
    path = problem(*changes, ("0.001", "0.5"), ("steps = 3", "steps = 0"))
    assert "are for one step of 2 s." in run(capsys, "reach", path).words


def test_max_pieces_bounds_the_exported_pieces(problem, tmp_path, capsys):
    for most in (1, 3):
        path = problem(
            ("[2, 0], upper", "[0.2, 0], upper"), ("steps = 3", f"steps = 2\nmax_pieces = {most}")
        )
        assert run(capsys, "reach", path, "--export", tmp_path / "out").status == 0
        assert len(load_sets(tmp_path / "out/sets.json").pieces[2]) == most


@pytest.mark.parametrize(
    ("requirement", "verdict"),
    [
        ('[[unsafe]]\nwhere = "T >= 2"', "inconclusive"),
        ('[[unsafe]]\nwhere = "T >= 0.3"', "counterexample"),
        ('[[require]]\nformula = "always(T < 2)"', "inconclusive"),
        ('[[require]]\nformula = "always(T < 0.3)"', "counterexample"),
    ],
)
def test_a_set_that_leaves_a_domain_is_never_safe(requirement, verdict, problem, capsys):
    path = problem(
        *DRAINED,
        ('[[unsafe]]\nwhere = "T >= 2"', requirement),
        ("inputs = 1", "inputs = 1\nmax_pieces = 2"),
    )
    report = run(capsys, "verify", path, "--json").json
    assert report["verdict"] == verdict
    assert "'sqrt(level (m))'" in report["warnings"][-1]


@pytest.mark.parametrize(
    ("model", "old", "new", "said"),
    [
        (EQUATIONS, "b*Q", "b*Z", r"\[model\] `equations`: .*'T'.*\n  a\*T \+ b\*Z\n {10}\^$"),
        (EQUATIONS, 'equations.T = "a*T + b*Q"', "", "`equations` has none for 'T'"),
        (EQUATIONS, EQUATIONS, 'kind = "equations"', "lacks `equations`"),
        (
            EQUATIONS,
            EQUATIONS,
            'kind = "equations"\nequations = "T"',
            "`equations` must be a table",
        ),
        (EQUATIONS, "a = [0, 1]", "a = 0.8", r"parameters: `a` must be \[lower, upper\]"),
        (EQUATIONS, "a = [0, 1]", "a = [1, 0]", "`parameters`: No value of 'a'"),
        (
            EQUATIONS,
            "{ a = [0, 1], b = [-inf, inf], k = [0, inf] }",
            '"a"',
            "`parameters` must be a list of names, or a table",
        ),
        (
            EQUATIONS,
            "equations.T",
            "[model.equations]\nT",
            r"`noise` stands under \[model.equations\]",
        ),
        (EQUATIONS, "steps = 3", "steps = 3\nmax_pieces = 0", r"\[reach\]: `max_pieces`"),
        (SMOOTH, SMOOTH, 'kind = "smooth"', "lacks `curvature`"),
        (SMOOTH, "curvature.T = 0", "curvature.T = -1", r"\[model\] `curvature`: .*'T'"),
        (SMOOTH, '["level (m)", "T"]', '["T", "level (m)"]', "another order than"),
    ],
    ids=lambda value: value[:20],
)
def test_a_slip_is_refused_before_the_fit_and_names_its_key(model, old, new, said, problem):
    with pytest.raises(dd.DDReachError, match=said):
        load_problem(problem((EQUATIONS, model), (old, new)))
