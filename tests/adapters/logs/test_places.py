"""Where each transition is from, and leaving rows out by that name."""

import numpy as np
import pandas as pd
import pytest

import ddreach as dd
from ddreach_adapters import load_model, save_model
from ddreach_adapters.cli import main
from support.logs import NAMES, ROWS, TABLE, assert_steps, lines, pairs, read, refused, save

NAMED = "that `leave_out` names"


def test_runs_stay_apart_where_the_state_is_the_same_on_both_sides(tmp_path):
    path = save(tmp_path, "t,x\n0,1\n2,5\n4,7\n20,7\n22,3\n")
    data = read(path, "x", None, "t", warns="gap")
    assert (data.run_lengths.tolist(), data.period) == ([2, 1], 2)
    logs = [save(tmp_path, "x\n1\n2\n", "a"), save(tmp_path, "x\n2\n3\n", "b")]
    data = read(logs, "x", None)
    assert (data.run_lengths.tolist(), data.period) == ([1, 1], None)


def test_each_transition_knows_its_lines(tmp_path):
    first = save(tmp_path, "# rig\nid,x\na,3\nb,4\na,5\nb,6\n", "a.csv")
    second = save(tmp_path, "id,x\nc,2\n\nc,4\n\nc,6\n", "b.csv")
    data = read([first, second], "x", None, run="id")
    for k, path in enumerate([first, first, second, second]):
        assert data.provenance.place(k) == f"{path}, line {data.x[k, 0]:.0f}"
        assert data.provenance.place(k, after=True) == f"{path}, line {data.x_next[k, 0]:.0f}"


@pytest.mark.parametrize("time", ["time", None])
@pytest.mark.parametrize("row", [lines()[4], "1.5,oops,inf,1", "9,1,2,3,4,5", "1.5", "99,1,2,3"])
def test_a_row_that_is_left_out_splits_the_run_whatever_it_holds(tmp_path, row, time):
    path = save(tmp_path, [*lines()[:4], row, *lines()[5:]])
    data = read(path, time=time, leave_out=[5], warns=f"1 row {NAMED}: {path}, line 5.")
    assert_steps(data, [0, 1, 4, 5, 6])
    assert (data.run_lengths.tolist(), len(data.notes)) == ([2, 3], 1)


@pytest.mark.parametrize(
    "rows",
    [
        "4-5",
        [5, "4"],
        np.array([4, 5]),
        ["4-5", 4],
        {"log.csv": ["4 - 5"]},
        ["log.csv, line 4", "../log.csv, line 5, column 'T1'"],
        "log.csv, lines 4 to 5",
    ],
)
def test_ways_to_name_rows(tmp_path, rows):
    assert_steps(read(save(tmp_path, lines()), leave_out=rows, warns=NAMED), [0, 4, 5, 6])


def test_a_printed_place_can_be_pasted(tmp_path):
    np.save(tmp_path / "runs, old.npy", np.stack([TABLE, TABLE + 100]))
    frames = [pd.DataFrame(ROWS, columns=NAMES), pd.DataFrame(TABLE + 100, columns=NAMES)]
    texts = [save(tmp_path, frames[k].to_csv(index=False), f"{k}/log.csv") for k in (0, 1)]
    for logs in (tmp_path / "runs, old.npy", frames, texts):
        whole = read(logs, [1, 2], 3)
        data = read(logs, [1, 2], 3, leave_out=[whole.provenance.place(10)], warns=NAMED)
        assert pairs(data) == pairs(whole)[:9] + pairs(whole)[11:]
        refused("3 in `leave_out` is ambiguous", logs, [1, 2], 3, leave_out=[3])
    refused("may be any of", texts, leave_out={"log.csv": [3]})
    refused("none of the logs", texts, leave_out={"og.csv": [3]})
    assert len(read(texts, leave_out={"1/log.csv": [3]}, warns=NAMED)) == 12


@pytest.mark.parametrize("rows", [0, 1, 4, 11, "5-11"])
def test_a_number_that_names_no_row_is_refused(tmp_path, rows):
    path = save(tmp_path, [*lines()[:3], "# remark", *lines()[3:]])
    refused("no row of data. The data are in lines 2 to 10", path, leave_out=rows)


def test_only_the_run_of_that_row_is_split(tmp_path):
    path = save(tmp_path, ["id,x", *(f"{'ab'[k % 2]},{k}" for k in range(8))])
    data = read(path, "x", None, run="id", leave_out=[4], warns=NAMED)
    assert pairs(data) == [(4, 6), (1, 3), (3, 5), (5, 7)]


def test_a_row_of_inputs_can_be_left_out(tmp_path):
    x, u = save(tmp_path, "x\n1\n2\n3\n4\n", "x"), save(tmp_path, "u\n5\noops\n7\n", "u")
    data = read(x, "x", "u", input_files=u, leave_out=["u, line 3"], warns=NAMED)
    assert (pairs(data), data.u.tolist()) == ([(1, 2), (3, 4)], [[5], [7]])


def test_the_command_leaves_rows_out(tmp_path, capsys):
    path = save(tmp_path, [*lines()[:4], "9,1,2,3,4,5", *lines()[5:]])
    assert main(["inspect", str(path), "--leave-out", "5", "8-9"]) == 0
    assert f"3 rows {NAMED}" in capsys.readouterr().out


def pieces(count=70, rows=30):
    """One recording of a first-order lag, with a label for each of its equal pieces."""
    rng = np.random.default_rng(0)
    u, x = rng.uniform(-1, 1, count * rows), [0.0]
    for push in u[:-1]:
        x.append(0.8 * x[-1] + push + rng.normal(0, 0.01))
    t = np.arange(len(u))
    return pd.DataFrame({"t": t, "x": x, "u": u, "piece": t // rows})


@pytest.mark.parametrize("period", [None, 1])
def test_pieces_of_one_recording_give_no_guarantee(period):
    log = pieces()
    log["t"] += 5 * log["piece"]
    data = read(log[["t", "x", "u"]], "x", "u", "t", period=period, warns="69")
    assert data.provenance.resumes == tuple(range(29, 70 * 29, 29))
    with pytest.raises(dd.DDReachError, match=r"hold 1\. Runs that resume one recording"):
        dd.fit_calibrated(data, 2, confidence=0.95, degree=1)
    data = read(log, "x", "u", "t", run="piece", period=period)
    assert dd.fit_calibrated(data, 2, confidence=0.95, degree=1).findings.guarantee_runs >= 59


@pytest.mark.parametrize("period", [None, 1])
@pytest.mark.parametrize(
    ("row", "later", "options", "resumes"),
    [
        ("4,", 5, {}, (3,)),
        ("4,9", 5, {"leave_out": "a.csv, line 6"}, (3,)),
        ("t,x", 4, {}, (3,)),
        ("0,9", 5, {}, (3,)),
        ("", 0, {}, ()),
    ],
)
def test_only_a_restart_ends_a_recording(tmp_path, row, later, options, resumes, period):
    rows = ["t,x", *(f"{k},{k}" for k in range(4)), row, *(f"{later + k},{k}" for k in range(4))]
    logs = [save(tmp_path, rows, "a.csv"), save(tmp_path, rows[:5], "b.csv")]
    data = read(logs, "x", None, "t", period=period, warns="Left out", **options)
    assert (data.run_lengths.tolist(), data.provenance.resumes) == ([3, 3, 3], resumes)


def test_keys_of_concat_are_recordings_and_slices_and_files_keep_that(tmp_path):
    log = pieces(1)[["x", "u"]]
    log.loc[10, "x"] = np.nan
    data = read(pd.concat({"a": log, "b": log}), "x", "u", warns="new key")
    assert data.provenance.resumes == (9, 36)
    assert [data[k:40].provenance.resumes for k in (5, 9)] == [(4, 31), (27,)]
    save_model(dd.fit_linear(data, dd.Zonotope([0], [[0.1]])), tmp_path / "model.npz")
    assert load_model(tmp_path / "model.npz").data.provenance.resumes == (9, 36)
