"""Logs that can be read without an error, and would then describe another machine."""

import numpy as np
import pandas as pd
import pytest

from support.logs import lines, read, refused, save

FRAME = pd.DataFrame({"T": 20 * 1.02 ** np.arange(60)})


@pytest.mark.parametrize("frame", [FRAME.iloc[::-1], FRAME.sample(frac=1, random_state=0)])
def test_a_reordered_frame_is_refused(frame):
    refused("sorted or shuffled", frame, "T", None)
    assert len(read(frame.sort_index(), "T", None)) == 59


def test_a_gap_in_an_index_of_floats_splits_the_run():
    frame = FRAME.set_axis(np.arange(60) / 10).drop(3.0)
    assert read(frame, "T", None, warns="jump").run_lengths.tolist() == [29, 28]


def test_a_row_of_totals_is_pointed_out(tmp_path):
    read(save(tmp_path, [*lines(), "mean,25,1030,1.5"]), warns="line 10, column 'time': 'mean'")


def test_clocks_that_nobody_named_are_compared(tmp_path):
    for period in (1, 10):
        rows = [f"{period * k},{k}" for k in range(30)]
        save(tmp_path, ["elapsed_ms,T", *rows], f"{period}.csv")
    read(tmp_path / "*.csv", "T", None, warns="sampling period is 1 in")


def test_a_lasting_change_of_the_period_is_no_jitter(tmp_path):
    times = np.cumsum([1] * 70 + [1.24] * 30)
    log = save(tmp_path, ["t,T", *(f"{time:.2f},{k}" for k, time in enumerate(times))])
    refused("sampling period is 1 in the rows from .* but 1.24", log, "T", None, "t")


@pytest.mark.parametrize(("unit", "same"), [("[°C]", True), ("K", False)])
def test_units_must_agree_between_files(tmp_path, unit, same):
    for name, own in (("a.csv", "degC"), ("b.csv", unit)):
        save(tmp_path, [lines()[0], f"s,{own},K,%", *lines()[1:]], name)
    if same:
        assert len(read(tmp_path / "*.csv")) == 14
    else:
        refused("unit of column 'T1' is 'degC' in .* but 'K'", tmp_path / "*.csv")


def test_points_that_may_group_thousands(tmp_path):
    log = save(tmp_path, ["n;rpm", "1;980", "2;995", "3;1.010", "4;1.025"])
    refused("'1.010' may group thousands", log, "rpm", None)
    assert read(log, "rpm", None, decimal=",").x_next[:, 0].tolist() == [995, 1010, 1025]


def test_states_without_a_name_say_their_column(tmp_path):
    data = read(save(tmp_path, lines(header=False)), [2, 1], 3)
    assert "x1 is column 2, x2 is column 1" in " ".join(data.notes)


def test_signals_in_one_column_are_no_runs(tmp_path):
    rows = [f"{k % 4},{['level', 'valve'][k // 4]},{k * k}" for k in range(8)]
    log = save(tmp_path, ["time,variable,value", *rows])
    for time in ("time", None):
        refused("several signals in one column.*'level', 'valve'", log, "value", None, time)
    assert read(log, "value", None, "time", run="variable").run_lengths.tolist() == [3, 3]


def test_a_sound_clock_does_not_hide_the_gap_in_another(tmp_path):
    rows = [f"{k},{k % 7},{k + 9 * (k > 20)},{k * k}" for k in range(30)]
    log = save(tmp_path, ["Time,Step Time,Clk,x", *rows])
    read(log, "x", None, warns="line 23: column 'Clk' looks like the time")
    assert read(log, "x", None, "Time").notes == ()


@pytest.mark.parametrize(("header", "time"), [("t1,x,t2,u", "t1"), ("Time,x,Time,u", None)])
def test_a_second_column_of_times_is_pointed_out(tmp_path, header, time):
    for pace, warns in ((1, None), (2, "give both in `time`")):
        rows = [f"{k},{k * k},{pace * k},{k % 3}" for k in range(9)]
        read(save(tmp_path, [header, *rows]), "x", "u", time, warns=warns)


@pytest.mark.parametrize("header", ["name,value", "key,value", "sensor,reading", "entity_id,state"])
def test_signals_that_take_turns_in_one_column_are_not_joined(tmp_path, header):
    log = save(tmp_path, [f"t,{header}", *(f"{k},{'ab'[k % 2]},{k * k}" for k in range(8))])
    refused("several signals in one column", log, 2, None, "t")
