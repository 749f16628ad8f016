import codecs
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddreach as dd
from ddreach.expressions.conditions import parse_condition
from ddreach_adapters.problem import load_problem
from support import seeds
from support.problems import NOISE, PROBLEM, run, write_problem

WHERE = 'where = ["T1 >= 9"]'
INPUTS = "inputs = { center = [1], generators = [[0.5]] }"
INITIAL = "{ lower = [0, 0], upper = [1, 1] }"


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("T1 >= 60", [[-1, 0, -60]]),
        ("T1 - 2*T2 <= 5", [[1, -2, 5]]),
        ("t2+1 > 2 t1 - 1.5e1", [[2, -1, 16]]),
        ("-(T1 + T2)/4 ≤ −1", [[-0.25, -0.25, -1]]),
        ("1 < T1*2 <= 3", [[-2, 0, -1], [2, 0, 3]]),
        ("T1 == T2", [[1, -1, 0], [-1, 1, 0]]),
        ("0.1*T1 + 0.2*T1 <= .3", [[0.3, 0, 0.3]]),
    ],
)
def test_conditions(text, rows):
    assert parse_condition(text, ["T1", "T2"]) == rows


def test_awkward_state_names_in_conditions():
    names = ["Temperature 1 (degC)", "T", "T-1", "2", "e", "T10"]
    assert parse_condition("Temperature 1 (degC) >= 2", names) == [[-1, 0, 0, 0, 0, 0, -2]]
    assert parse_condition("'T-1' - '2' + T10 <= 2e1 e", names) == [[0, 0, 1, -1, -20, 1, 0]]
    with pytest.raises(dd.DDReachError, match="also reads as a formula"):
        parse_condition("T-1 >= 0", names)


def test_a_unit_is_not_read_as_a_factor():
    with pytest.raises(dd.DDReachError, match="Leave units out"):
        parse_condition("V <= 12 V", ["V"])
    assert parse_condition("V - 3 V <= 5", ["V"]) == [[-2, 5]]
    assert parse_condition("V <= 3*V", ["V"]) == [[-2, 0]]
    assert parse_condition("1 <= 2 V", ["I", "V"]) == [[0, -2, -1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T11 >= 1", "Did you mean 'T1'"),
        ("T1*T2 >= 1", "not linear"),
        ("1/T1 >= 1", "not linear"),
        ("T1/0 >= 1", "zero"),
        ("T1 >= 60,5", "decimal point"),
        ("T1 >= 1 000", "Expected a comparison"),
        ("1/2 T1 >= 1", "Expected a comparison"),
        ("T1 >= 1 or T2 >= 1", "another"),
        ("T1 != 1", "no meaning"),
        ("T1 => 1", "Expected a state"),
        ("T1", "Expected a comparison"),
        ("T1 - T1 >= 1", "no state"),
        ("T1 >= 1e999999999", "out of range"),
        ("(" * 999 + "T1", "nested"),
        ("__import__('os').getcwd() >= 1", "not a state"),
    ],
)
def test_what_is_no_linear_condition_is_refused(text, message):
    with pytest.raises(dd.DDReachError, match=message):
        parse_condition(text, ["T1", "T2"])


@settings(max_examples=400)
@given(
    st.lists(
        st.sampled_from(
            [
                *[
                    "T1",
                    "T2",
                    "<=",
                    ">=",
                    "=",
                    "(",
                    ")",
                    "+",
                    "-",
                    "*",
                    "/",
                    "0",
                    "2.5",
                    "1e308",
                    "'",
                    "e",
                    ".",
                ],
                " ",
            ]
        )
        | st.text(max_size=2)
    )
)
def test_any_condition_gives_finite_rows_or_a_refusal(parts):
    try:
        rows = parse_condition("".join(parts), ["T1", "T2"])
    except dd.DDReachError:
        return
    assert np.isfinite(rows).all()


@pytest.mark.parametrize(
    "form",
    [
        'where = "T2 >= 9"',
        "A = [[0, -1]]\nb = [-9]",
        "A = [0, -1]\nb = -9",
        "lower = [-inf, 9]\nupper = [inf, inf]",
        "lower = [-inf, 9]",
        'lower = 9\ndims = ["t2"]',
        'where = ["T2 >= 9"]\ndims = [1, 0]',
        "center = 109\ngenerators = 100\ndims = 1",
        'file = "zone.ine"',
        'file = "zone.geojson"\ndims = ["T2", "T1"]',
    ],
)
def test_each_form_of_a_region(tmp_path, form):
    (tmp_path / "zone.ine").write_text("H-representation\nbegin\n1 3 integer\n-9 0 1\nend\n")
    ring = "[[[9, -50], [99, -50], [99, 50], [9, 50], [9, -50]]]"
    (tmp_path / "zone.geojson").write_text(f'{{"type": "Polygon", "coordinates": {ring}}}')
    problem = load_problem(write_problem(tmp_path, (WHERE, f"{form}\nsteps = [1, 3]")))
    (region,) = problem.unsafe
    assert region.contains([[0, 9], [0, 8.99], [20, 0]]).tolist() == [True, False, False]
    assert (region.name, region.steps) == ("hot", (1, 3))
    assert len(problem.files) == 2 + form.startswith("file")


@pytest.mark.parametrize(
    ("inputs", "upper"),
    [
        ("2", [2] * 4),
        ("[2]", [2] * 4),
        ("{ lower = 1, upper = 2 }", [2] * 4),
        ("[1, 2, 3, 4]", [1, 2, 3, 4]),
        (
            "[[1], 2, { lower = 0, upper = 3 }, { center = 3, generators = [0.5, 0.5] }]",
            [1, 2, 3, 4],
        ),
    ],
)
def test_numbers_and_lists_as_sets(tmp_path, inputs, upper):
    problem = load_problem(
        write_problem(tmp_path, (INPUTS, f"inputs = {inputs}"), (INITIAL, "[3, 4]"))
    )
    assert [each.bounds()[1][0] for each in problem.inputs] == upper
    assert np.array(problem.initial.bounds()).tolist() == [[3, 4], [3, 4]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[reach]", "[raech]", "unknown key 'raech'. Did you mean `reach`"),
        ("[[unsafe]]", "[[Unsafe]]", "Did you mean `unsafe`"),
        ("states", "state", r"\[data\] has the unknown key 'state'. Did you mean `states`"),
        ('kind = "linear"', "degree = 2", "of kind \"linear\" has the unknown key 'degree'"),
        ('"linear"', '"quadratic"', '`kind` must be "linear" or'),
        ("steps = 4", "", r"\[reach\] lacks `steps`"),
        ("steps = 4", "steps = 4.5", r"\[reach\]: `steps` must be a whole number"),
        ("steps = 4", "steps = true", "`steps` must be a whole number"),
        ("steps = 4", "steps = 4000000000", "limit of 1,000,000"),
        ("steps = 4", "steps = 900000\nmax_order = inf", r"\[reach\]: .*memory"),
        ("steps = 4", "steps = 4\nmax_order = 0", "`max_order`"),
        ("log.csv", "gone.csv", r"\[data\] `files`.*gone.csv"),
        ("log.csv", r"data\log.csv", "with / in place of"),
        ('"T2"]', '"T3"]', r"\[data\].*'T3'"),
        ('"hot"', "“hot”", "straight quotes"),
        (INITIAL, "{ lower = [2, 0], upper = [1, 1] }", r"\[reach\] initial: .*must not be above"),
        (INITIAL, "{ lower = [0], upper = [1, 1] }", "initial: `lower` must be a list of 2 finite"),
        (INITIAL, "{ lower = [0, -inf], upper = [1, 1] }", "2 finite numbers"),
        (INITIAL, "{ lower = [0, 0] }", "initial lacks `upper`"),
        (INITIAL, "{ lower = [0, 0], center = [0, 0] }", "exactly one of"),
        (INITIAL, "{ centre = [0, 0] }", "Did you mean `center`"),
        (
            INITIAL,
            "{ center = [0, 0], generators = [[1, 2, 3]] }",
            "`generators` must be one row for",
        ),
        (INITIAL, "[0, true]", "`initial` must be a list of 2"),
        (INITIAL, "{ center = [0, 0], generators = [5, 5] }", "for a box, use `lower`"),
        (NOISE, "0.2", r"lower = \[-0.2, -0.2\]"),
        (INITIAL, "5", "`initial` must be a list of 2"),
        (INPUTS, "", r"\[reach\] lacks `inputs`"),
        (INPUTS, "inputs = [0, 5]", "one for each step"),
        ('inputs = ["Q"]', "", "`inputs` must be left out"),
        (NOISE, "[0.1, 0.1]", r"single point.*lower = \[-0.1, -0.1\]"),
        (NOISE, '"auto"', '`noise` must be .* "estimate"'),
        (
            NOISE,
            f"{NOISE}\nprior = {{ lower = [[0]], upper = [[1]] }}",
            "prior: `lower` must be 2 rows",
        ),
        (WHERE, "", r"\[\[unsafe\]\] must have exactly one of"),
        (WHERE, f"{WHERE}\nA = [[1, 0]]", "`where`; `A` and `b`"),
        (WHERE, "where = []", "`where` must be a list of conditions"),
        (WHERE, 'where = ["T1 >= 9", "T1 <= 8"]', "No state meets all"),
        (WHERE, "A = [[1, 0, 0]]\nb = [1]", "`A` must be a list of rows"),
        (WHERE, "A = [[1, 0]]\nb = [1, 2]", "`b` must be a list of 1"),
        (WHERE, "A = [[1, 0]]\nb = [nan]", "`b` must be"),
        (WHERE, 'file = "gone.ine"', "`file`: .*gone.ine"),
        (WHERE, "lower = 1\ndims = [2]", "`dims`: .*from 0 to 1"),
        (WHERE, f"{WHERE}\nsteps = [3, 9]", "within the 4 steps"),
        (WHERE, f"{WHERE}\nsteps = 3", r"`steps` must be \(first, last\)"),
        ("[data]", "format = 2\n[data]", "`format` must be 1"),
    ],
)
def test_each_mistake_names_its_key(tmp_path, old, new, message):
    with pytest.raises(dd.DDReachError, match=f"problem.toml: .*{message}"):
        load_problem(write_problem(tmp_path, (old, new)))


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "cp1252"),
    ],
)
def test_a_file_saved_by_notepad(tmp_path, mark, encoding):
    path = write_problem(tmp_path, header="T1 °C,T2,Q")
    path.write_bytes(mark + PROBLEM.replace("T1", "T1 °C").replace("\n", "\r\n").encode(encoding))
    problem = load_problem(path)
    assert problem.data.state_names == ("T1 °C", "T2")
    assert problem.unsafe[0].contains([9, 0])


VALUES = [
    "1", "-1", "0", "[]", "[[]]", "{}", "true", '""', '"T1"', "nan", "inf", "[1, 2]", "[{}]",
    "[[1, 2], [3]]", "1979-05-27", "9" * 400, '["a", 1]', "1e308", '"\\u0000"', "[[1], [2]]",
]  # fmt: skip
KEYS = [
    "name", "dims", "steps", "file", "A", "b", "lower", "center", "generators", "where", "offset",
    "method", "prior", "degree", "max_order", "time", "run", "sheet", "decimal", "encoding",
    "input_files", "measurement_noise", "kind", "lipschitz", "local",
]  # fmt: skip


@settings(max_examples=8)
@given(seed=seeds)
def test_a_damaged_file_gives_a_model_or_a_refusal(tmp_path, seed):
    rng, path, outcomes = np.random.default_rng(seed), write_problem(tmp_path), set()
    for _ in range(60):
        lines = PROBLEM.splitlines()
        at, value = rng.integers(len(lines)), rng.choice(VALUES)
        lines[at] = [
            re.sub("=.*", lambda _, value=value: f"= {value}", lines[at]),
            re.sub(r"\[[-\d][^][]*\]", lambda _, value=value: value, lines[at], count=1),
            f"{lines[at]}\n{rng.choice(KEYS)} = {value}",
            lines[at][: rng.integers(12)],
        ][rng.integers(4)]
        path.write_text("\n".join(lines), encoding="utf-8")
        try:
            problem = load_problem(path)
            outcomes.add(problem.fit(problem.data).state_dim > 0)
        except dd.DDReachError:
            outcomes.add(False)
    assert outcomes == {True, False}


def limited(folder, limits):
    model = f'kind = "calibrated"\nlimits = {limits}'
    return write_problem(folder, (f'kind = "linear"\nnoise = {NOISE}', model))


@pytest.mark.parametrize(
    ("limits", "lower", "upper"),
    [
        ("{ lower = -20 }", [-20, -20], [np.inf, np.inf]),
        ("{ lower = [-20, -inf], upper = 30 }", [-20, -np.inf], [30, 30]),
        ('{ dims = "T2", upper = 30 }', [-np.inf, -np.inf], [np.inf, 30]),
        ('{ dims = ["T2", "T1"], upper = [30, 40] }', [-np.inf, -np.inf], [40, 30]),
        ("[-20, [30, inf]]", [-20, -20], [30, np.inf]),
    ],
)
def test_the_forms_of_limits(tmp_path, limits, lower, upper):
    found = load_problem(limited(tmp_path, limits)).arguments["limits"]
    assert np.array(found).tolist() == [lower, upper]


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ("0", "limits must be a table"),
        ("{}", "lacks `upper`"),
        ("{ lower = [0] }", "2 numbers, one for each state"),
        ("{ lower = nan }", "`lower` must be"),
        ('{ dims = "Q", lower = 0 }', "'Q'"),
        ("{ T1 = 0 }", "Its keys are: lower, upper, dims"),
        ("{ lower = 0 }", "The log passes `limits`"),
    ],
)
def test_limits_that_are_wrong(tmp_path, capsys, limits, message):
    result = run(capsys, "verify", limited(tmp_path, limits))
    assert (result.status, message in " ".join(result.err.split())) == (2, True)
