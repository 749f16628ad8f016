"""Moving regions, from the problem file to the verdict."""

import pytest

from ddreach_adapters.problem import load_problem
from support.problems import run, write_problem

WALL = 'where = ["T1 >= 9"]'
LISTED = ", ".join(f"{{ lower = [{9 - 2 * k}] }}" for k in range(5))
SAME = [
    f"{WALL}\nmove_per_step = [-2, 0]",
    f"{WALL}\npath = [[0, 0], [-2, 0], [-4, 5], [-6, 0], [-8, 0]]",
    'dims = ["T1"]\nlower = [0]\npath = [9, 7, 5, 3, 1]',
    'dims = ["T1"]\ncenter = [59]\ngenerators = [[50]]\nmove_per_step = -2',
    f'dims = ["T1"]\nshapes = [{LISTED}]',
]


@pytest.mark.parametrize("table", SAME)
def test_every_form_gives_the_same_wall_and_verdict(table, tmp_path, capsys):
    path = write_problem(tmp_path, (WALL, table))
    (wall,) = load_problem(path).unsafe
    for k in range(5):
        assert wall.at(k).contains([[9.01 - 2 * k, 0], [8.99 - 2 * k, 0]]).tolist() == [True, False]
    report = run(capsys, "verify", path, "--json").json
    first = next(k for k, step in enumerate(report["steps"]) if step["upper"][0] >= 9 - 2 * k)
    assert (report["step"], report["unproved"]) == (first, ["hot"])
    found = report["counterexample"]
    assert found["states"][-1][0] >= 9 - 2 * found["step"]


@pytest.mark.parametrize(
    ("table", "status"),
    [
        (f"{WALL}\nmove_per_step = [-2, 0]\nsteps = [1, 2]", 0),
        ('shapes = [{}, { where = "T1 >= 2.5" }]\nafter = "ends"', 0),
        ('shapes = [{}, { where = "T1 >= 2.5" }]\nafter = "stays"', 3),
    ],
)
def test_steps_and_after_say_when_it_is_there(table, status, tmp_path, capsys):
    assert run(capsys, "verify", write_problem(tmp_path, (WALL, table))).status == status


def test_safe_starts_keep_clear_of_a_moving_half_space(tmp_path, capsys):
    path = write_problem(tmp_path, (WALL, f"{WALL}\nmove_per_step = [-1, 0]"))
    path.write_text(path.read_text().replace("initial", "within").replace("[1, 1]", "[50, 1]"))
    assert "'hot': a moving region of 5 shapes" in run(capsys, "safe-starts", path).words


@pytest.mark.parametrize(
    ("table", "steps", "words"),
    [
        (f"{WALL}\npath = [[0, 0], [1, 0]]", 4, "is needed at step 4"),
        (f"{WALL}\npath = [[0, 0], [1, 0], [1, 0]]", 1, "question ends at step 1"),
        (f"{WALL}\npath = [[0], [1]]", 1, "one number for each state (2)"),
        (f"{WALL}\npath = [[0, 0]]\nsteps = [0, 0]", 4, "leave `steps` out"),
        (f"{WALL}\nmove_per_step = [1, 0]", "inf", "finite `steps`"),
        (f"{WALL}\nmove_per_step = [1, 0]\npath = []", 4, "Keep one"),
        (f"{WALL}\nshapes = []", 4, "Keep one"),
        (f'{WALL}\nafter = "stays"', 4, "goes with"),
        ("shapes = [{}, { lowr = 1 }]", 1, "step 1 has the unknown key"),
    ],
)
def test_slips_are_refused(table, steps, words, tmp_path, capsys):
    path = write_problem(tmp_path, ("steps = 4", f"steps = {steps}"), (WALL, table))
    assert words in run(capsys, "verify", path).err


def test_it_is_checked_up_to_an_overflow_and_then_is_not_safe(tmp_path, capsys):
    wide = ('kind = "linear"', 'method = "matrix-zonotope"'), ("0.1", "9e9")
    wall = WALL, 'where = "T1 >= 1e200"\nmove_per_step = [1, 0]'
    path = write_problem(tmp_path, *wide, ("steps = 4", "steps = 40"), wall)
    report = run(capsys, "verify", path, "--json").json
    assert (report["verdict"], report["step"]) == ("inconclusive", len(report["steps"]))
    assert {each["name"] for each in report["certificates"]} == {"hot"}
    path.write_text(path.read_text() + '\n[[require]]\nformula = "always(T1 < -1e6)"\n')
    assert run(capsys, "verify", path).status == 3
