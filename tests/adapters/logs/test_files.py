import subprocess
import sys
import zipfile

import numpy as np
import pytest

import ddreach as dd
from ddreach_adapters.logs import find_files
from support import shared
from support.logs import assert_steps, lines, pairs, read, refused, save


def test_globs_are_relative_to_the_base_and_in_natural_order(tmp_path):
    base = tmp_path / "logs [old]"
    paths = [save(base, "", name) for name in ("run_2.csv", "Run_9.csv", "run_10.csv")]
    save(base, "", "~$run_2.csv")
    (base / "folder.csv").mkdir()
    assert find_files("*.csv", base) == paths
    assert find_files(["run_10.csv", paths[0]], base) == [paths[2], paths[0]]
    for pattern, cause in [("*.txt", "No file matches"), ("a", "no file"), (".", "is a folder")]:
        with pytest.raises(dd.DDReachError, match=cause):
            find_files(pattern, base)


def test_an_existing_name_is_no_glob(tmp_path):
    save(tmp_path, "", "log1.csv")
    assert_steps(read(str(save(tmp_path, lines(), "log[1].csv"))))


def test_a_file_named_twice_counts_once(tmp_path):
    data = read([save(tmp_path, lines()), tmp_path / "*.csv"])
    assert_steps(data)
    assert "named twice" in data.notes[0]


def test_columns_in_another_order_are_found_by_name_and_refused_by_number(tmp_path):
    logs = [save(tmp_path, "x,y\n1,5\n2,6\n", "a"), save(tmp_path, "Y,X\n7,3\n8,4\n", "b")]
    assert pairs(read(logs, "x", None)) == [(1, 2), (3, 4)]
    refused("gives 'x' in .* but 'Y' in", logs, 0, None)


@pytest.mark.parametrize(
    ("states", "inputs"),
    [("r{}/x.csv", "r{}/u.csv"), ("x_{}.csv", "in/u0{}.txt"), ("x{}b.csv", "u{}b.csv")],
)
def test_input_files_pair_by_name_not_by_order(tmp_path, states, inputs):
    x = [save(tmp_path, [k, k + 1, k + 2], states.format(k)) for k in (2, 10)]
    u = [save(tmp_path, [-k] * rows, inputs.format(k)) for k, rows in ((10, 3), (2, 2))]
    data = read(x, 0, 0, input_files=u)
    assert (data.x[:, 0].tolist(), data.u[:, 0].tolist()) == ([2, 3, 10, 11], [-2, -2, -10, -10])
    refused("names 1 for 2", x, 0, 0, input_files=u[:1])
    u[0] = save(tmp_path, [0, 0], inputs.format(11))
    refused("has no partner", x, 0, 0, input_files=u)


def test_input_rows_must_line_up(tmp_path):
    x = save(tmp_path, "t,x\n0,1\n1,2\n2,3\n3,4\n", "x")
    for text, cause in [
        ("u\n1\n2\n", "has 2 rows"),
        ("u\n1\n\n2\n3\n", "out of step"),
        ("u\nERR\n1\n2\n3\n", "out of step"),
        ("t,u\n1,5\n2,5\n3,5\n", "line 2 has another time"),
    ]:
        refused(cause, x, "x", "u", "t", input_files=save(tmp_path, text, "u"))


def test_input_files_with_runs(tmp_path):
    x = save(tmp_path, "id,x\na,1\nb,11\na,2\nb,12\na,3\n", "x")
    data = read(x, "x", "u", run="id", input_files=save(tmp_path, "id,u\nb,-11\na,-1\na,-2\n", "u"))
    assert pairs(data) == [(1, 2), (2, 3), (11, 12)]
    assert (data.u == -data.x).all()
    u = save(tmp_path, "id,u\nb,1\nb,2\na,3\n", "u")
    refused("Run 'a'", x, "x", "u", run="id", input_files=u)


WRONG = {
    "states": [None, [], 1.5, True, -1, [["T1"]], {"T1"}, "", [None], range(10**12)],
    "inputs": [{"Q": 1}, b"Q"],
    "time": [["time"], False],
    "run": [0.0],
    "input_files": [3, [], [None]],
    "sheet": [-1, []],
    "variable": [0],
    "transpose": ["yes", 1],
    "header_line": [-1, True, "1"],
    "delimiter": ["", ";;", '"', "1", 9],
    "decimal": [";", 1],
    "leave_out": [1.5, [True], [-1], ["5-3"], ["soon"], {3: [3]}, [[3]], b"3"],
    "period": [0, -1, "1", True, np.nan, np.inf, [1]],
    "on_change": ["Q", [-1], 1.5],
    "time_format": ["", "yyyy", "%Q", "%H %H", 3],
    "encoding": ["klingon", "hex", "\0", 8],
}


@pytest.mark.parametrize("argument", WRONG)
def test_a_wrong_argument_is_named(tmp_path, argument):
    for value in WRONG[argument]:
        refused(f"`{argument}`", save(tmp_path, lines()), **{argument: value})


@pytest.mark.parametrize("paths", [None, 3, [], b"log.csv", np.zeros((3, 2))])
def test_wrong_paths_are_named(paths):
    refused("`paths`", paths)


def test_text_needs_no_heavy_library(tmp_path):
    code = (
        "import sys, ddreach_adapters as a; a.read_log(sys.argv[1], 'T1');"
        "assert not {'pandas', 'openpyxl', 'scipy', 'pyarrow', 'chardet'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, save(tmp_path, lines())], check=True)


def test_the_published_text_logs():
    path = shared("logs/tclab_mimo/data.txt")
    states = [f"Temperature {k} (degC)" for k in (1, 2)]
    data = read(path, states, ["Heater 1 (%)", "Heater 2 (%)"], "Time (sec)")
    assert (data.x == np.loadtxt(path, delimiter=",", skiprows=1)[:-1, 3:5]).all()
    assert len(data) == 598
    data = read(shared("logs/tclab_runs") / "*.csv", ["T1", "T2"], "Q1", "Time")
    assert data.run_lengths.tolist() == [900, 900]


def test_the_published_car_log(tmp_path):
    with zipfile.ZipFile(shared("logs/f1tenth/F1tenthCar.zip")) as archive:
        archive.extractall(tmp_path)
    data = read(
        tmp_path / "*/trajectory.csv", range(4), [0, 1], input_files=tmp_path / "*/input.csv"
    )
    assert data.run_lengths.tolist() == [120] * 41
    assert (data.u[-120:] == np.loadtxt(tmp_path / "measurement_41/input.csv", delimiter=",")).all()


def test_the_published_binary_logs():
    assert len(read(shared("logs/tclab_xlsx/data_step_test.xlsx"), 2, 1, 0)) == 570
    path = shared("logs/pendulum_mat") / "*.mat"
    data = read(path, "Y_id", None, "Time_id")
    assert (data.state_dim, data.run_lengths.tolist()) == (2, [9166] * 4)
    assert (read(path, [0, 1], None, variable="Y_id").x == data.x).all()
    refused("'Y_id'.*'Y_vad'.*`variable`", path, [0, 1], None)
