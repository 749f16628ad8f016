"""Logs that can be read without an error, and would then describe another machine."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from ddreach_adapters.logs.readers import hdf5
from support.logs import lines, mat, read, refused, save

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


GAPPED = [*range(10), *range(20, 30)]


@pytest.mark.parametrize(
    ("name", "times", "line"),
    [
        ("uptime_ms", range(2000, 0, -100), 3),
        ("n", [*range(0, 500, 2), *range(500, 650)], 253),
        ("n", [*range(0, 840, 4), *range(840, 1200, 2), *range(1200, 1380)], 3),
    ],
)
def test_a_clock_that_runs_backwards_or_changes_its_pace_is_pointed_out(
    tmp_path, name, times, line
):
    log = save(tmp_path, [f"{name},x", *(f"{t},{t % 7}" for t in times)])
    read(log, "x", None, warns=f"line {line}: column '{name}' looks like the time")


@pytest.mark.parametrize("name", ["time", "n"])
def test_a_gap_that_only_the_file_of_inputs_shows(tmp_path, name):
    states = save(tmp_path, ["x", *(k % 7 for k in range(20))], "x.csv")
    for times, warns in ((range(19), None), (GAPPED, f"x.csv, line 12: column '{name}' of")):
        inputs = save(tmp_path, [f"{name},u", *(f"{t},{t % 3}" for t in times)], "u.csv")
        read(states, "x", "u", input_files=inputs, warns=warns)


@pytest.mark.parametrize("spell", ["10:00:{:02}".format, lambda day: date(2024, 1, 1 + day)])
def test_an_index_of_times_that_pandas_has_not_parsed(spell):
    log = pd.DataFrame({"x": np.arange(20) % 7}, index=[spell(t) for t in GAPPED])
    read(log, "x", None, warns="row 10: column 'index' looks like the time")
    assert read(log, "x", None, "index", warns="gap").run_lengths.tolist() == [9, 9]


def test_a_counter_beside_a_waveform_shows_a_gap_on_a_grid_too(tmp_path):
    nptdms = pytest.importorskip("nptdms")
    channels = {"x": np.arange(20.0) % 7, "n": np.array(GAPPED)}
    with nptdms.TdmsWriter(path := tmp_path / "log.tdms") as file:
        step = {"wf_increment": 1.0}
        file.write_segment([nptdms.ChannelObject("g", *one, step) for one in channels.items()])
    read(path, "x", None, period=1, warns="sample 10: column 'g/n' looks like the time")


def test_a_large_hdf5_file_keeps_its_times_and_the_matrix_that_numbers_mean(tmp_path, monkeypatch):
    h5py = pytest.importorskip("h5py")
    monkeypatch.setattr(hdf5, "_UNASKED", 10)
    with h5py.File(path := tmp_path / "log.h5", "w") as file:
        file["X"], file["time"] = np.arange(40.0).reshape(20, 2) % 7, GAPPED
    read(path, "X", None, warns="row 10: column 'time' looks like the time")
    assert read(path, [0, 1], None, "time", warns="gap").run_lengths.tolist() == [9, 9]


def test_a_temperature_or_a_date_is_no_second_column_of_times(tmp_path):
    rows = [f"10:00:0{k},{k * k},2024-03-04,{k % 3}" for k in range(9)]
    read(save(tmp_path, ["Time,x,date,u", *rows]), "x", "u", "Time")
    rows = [f"{k},{k * k},{20 + k % 3},{k % 2}" for k in range(9)]
    read(save(tmp_path, ["t,t1,t2,u", *rows]), "t1", "u", "t")


def test_series_in_different_units_are_no_runs(tmp_path):
    series = [(np.arange(9.0) % 4, "K"), (np.arange(9.0) % 3, "bar")]
    log = mat(tmp_path, Y=np.array(series, dtype=[("Data", object), ("Unit", object)]))
    refused("Choose them by name", log, "Y.Data", None)
    data = read(log, "Y.signal(1)", "Y.signal(2)")
    assert (data.x[:, 0].tolist(), data.u[4, 0]) == ([0, 1, 2, 3] * 2, 1)
