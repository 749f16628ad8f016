"""Times in their many spellings, and clocks that nobody named."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from support.logs import pairs, read, refused, save

# Across midnight and the end of a month, with one sample lost.
MOMENTS = [datetime(2024, 3, 31, 23, 59, 57) + timedelta(seconds=k) for k in (0, 1, 2, 3, 5, 6)]


def timed(folder, times, name="t"):
    return save(folder, [f"{name};x", *(f"{time};{k * k}" for k, time in enumerate(times))])


def runs(path, time="t", warns="gap", **options):
    data = read(path, "x", None, time, warns=warns, **options)
    return data.run_lengths.tolist(), data.period


@pytest.mark.parametrize(
    "form",
    [
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S CET %Y",
        "%a, %d %b %Y %H:%M:%S +0100",
        "%A, %B %d, %Y %I:%M:%S %p",
        "%Y%m%d_%H%M%S",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d %H:%M:%S",
        "%Y-%m-%d_%H-%M-%S",
        "%Y-%m-%d-%H-%M-%S",
        "%Y-%m-%d %H.%M.%S",
        "%Y/%m/%d %H:%M:%S+01:00",
        "%Y-%m-%d %H:%M:%S CET",
        "%Y-%m-%d %H:%M:%S:250",
        "%Y-%m-%dT%H:%M:%S.123456789Z",
        "%Y/%m/%d/%H:%M:%S.%f",
        "%y/%m/%d %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%d%b%Y:%H:%M:%S",
        "%Y-%b-%d %H:%M:%S",
        " %m/%d  %H:%M:%S",
        "%b %d %H:%M:%S",
        "%Y年%m月%d日 %H:%M:%S",
    ],
)
def test_spellings(tmp_path, form):
    path = timed(tmp_path, [moment.strftime(form) for moment in MOMENTS])
    assert runs(path) == ([3, 1], 1)
    assert runs(path, None, "name it in `time`") == ([5], 1)


@pytest.mark.parametrize(
    ("times", "period"),
    [
        ([pd.Timedelta(seconds=k) for k in (-200, -100, 0, 100)], 100),
        (["-00:00:01.5", "-00:00:00.5", "00:00:00.5", "00:00:01.5"], 1),
        (["  0d 23:59:00.00", "  1d 00:00:00.00", "  1d 00:01:00.00", "  1d 00:02:00.00"], 60),
        (["23:59:00", "1.00:00:00", "1.00:01:00", "1.00:02:00"], 60),
        (["0 sec", "0.5 sec", "1 sec", "1.5 sec"], 0.5),
        (["9:59:58", "9:59:59", "10:0:0", "10:0:1"], 1),
        ([f"2024-10-27 02:{time}" for time in ("00 CEST", "30 CEST", "00 CET", "30 CET")], 1800),
        (["02/28 23:00:00", "02/28 24:00:00", "03/01 01:00:00", "03/01 02:00:00"], 3600),
        (["02/28 23:00:00", "02/28 24:00:00", "02/29 01:00:00", "02/29 02:00:00"], 3600),
        (["01/30", "01/31", "02/01", "02/02"], 86400),
    ],
)
def test_clocks_that_run_on(tmp_path, times, period):
    assert runs(timed(tmp_path, times), warns=None) == ([3], period)


@pytest.mark.parametrize("form", ["%Y%m%d%H%M%S", "day %j of %Y at %Hh%Mm%Ss", "%S/%M/%H %d.%m."])
def test_a_format_settles_the_rest(tmp_path, form):
    path = timed(tmp_path, [moment.strftime(form) for moment in MOMENTS])
    assert runs(path, time_format=form) == ([3, 1], 1)
    assert runs(pd.read_csv(path, sep=";"), None, time_format=form) == ([3, 1], 1)
    refused("line 2, column 't'.*does not fit", path, "x", None, "t", time_format="%H:%M")


def test_a_format_settles_day_and_month(tmp_path):
    path = timed(tmp_path, [f"01/0{k}/2024" for k in (3, 4, 5)])
    assert runs(path, warns=None) == ([2], 86400)
    assert runs(path, warns=None, time_format="%d/%m/%Y") == ([2], 30.5 * 86400)


def test_unknown_times_ask_for_a_format(tmp_path):
    path = timed(tmp_path, [f"10h0{k}" for k in range(4)])
    refused("`time_format`", path, "x", None, "t")
    assert runs(path, None, "set `time_format`") == ([3], None)


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("time", ["Time", "Date", ["Date", "Time"]])
def test_a_date_and_a_time_of_day_are_one_clock(tmp_path, time, delimiter):
    stamps = ["2024-03-05 23:59:00", "2024-03-06 00:00:00", "2024-03-06 00:01:00"]
    stamps += ["2024-03-07 00:02:00", "2024-03-07 00:03:00"]
    rows = ["Date Time x", *(f"{stamp} {k}" for k, stamp in enumerate(stamps))]
    path = save(tmp_path, [row.replace(" ", delimiter) for row in rows])
    assert runs(path, time) == ([2, 1], 60)


@pytest.mark.parametrize(
    "dates", [[45356] * 3 + [45357] * 3, ["5.3.2024", "", "", "6.3.2024", "", ""]]
)
def test_other_dates_beside_a_time_of_day(tmp_path, dates):
    rows = [f"{date};10:0{k}:00;{k * k}" for k, date in enumerate(dates)]
    path = save(tmp_path, ["Date;Time;x", *rows, "Total;;55"])
    assert runs(path, "Time") == ([2, 2], 60)


def test_the_stamps_of_ros(tmp_path):
    rows = [f"{7 + k // 4},{k % 4 * 250_000_000},{k * k}" for k in (2, 3, 4, 5, 10, 11)]
    path = save(tmp_path, ["header.stamp.sec,header.stamp.nanosec,x", *rows])
    assert runs(path, "header.stamp.sec") == ([3, 1], 0.25)
    path = timed(tmp_path, [1700000000_000000000 + k * 10**8 for k in range(6)], "%time")
    assert runs(path, "%time", None) == runs(path, "time", None) == ([5], 1e8)


@pytest.mark.parametrize("name", ["Test (Sec)", "X_Value", "~Time[s]", "rosbagTimestamp", "Uhr"])
@pytest.mark.parametrize("times", [[0, 1, 2, 3, 60, 61, 62, 63], [0, 1, 2, 3, 4, 0, 1, 2]])
def test_a_clock_is_known_by_its_values(tmp_path, name, times):
    rows = [f"{k},{time},{k * k}" for k, time in enumerate(times)]
    path = save(tmp_path, [f"record,{name},x", *rows])
    for log in (path, pd.read_csv(path)):
        assert runs(log, None, f"column '{name}' looks like the time")[0] == [7]


def test_a_gap_far_into_an_odd_clock(tmp_path):
    times = np.arange(3000) + np.random.default_rng(0).uniform(-0.1, 0.1, 3000)
    np.savetxt(path := tmp_path / "log", np.c_[np.delete(times, 2500), np.ones(2999)])
    read(path, 1, None, warns="line 2501: column 0 looks like the time")


def test_signals_are_not_taken_for_clocks(tmp_path):
    k = np.arange(300)
    walk = np.random.default_rng(0).normal(size=300).cumsum()
    others = {"a": np.sin(k / 20), "b": walk, "c": 1 - np.exp(-k / 50), "d": k // 100, "e": k}
    assert read(pd.DataFrame({"x": walk, **others}), "x", None).notes == ()


def test_energyplus(tmp_path):
    """Lines end after their last value, and design days follow one another."""
    stamps = ["01/21  23:30", "01/21  23:45", "01/21  24:00", "01/22  00:15", "07/21  00:15"]
    stamps += ["07/21  00:30", "07/21  00:45", "07/21  01:00"]
    rows = [f" {stamp}:00,{k}.5{',7.25' * stamp.endswith('00')} " for k, stamp in enumerate(stamps)]
    path = save(tmp_path, ["Date/Time,x,Meter [J](Hourly) ", *rows])
    assert runs(path, "Date/Time") == ([3, 3], 900)
    refused("ReadVarsESO", save(tmp_path, "Program Version,EnergyPlus, 9\n7,1.5\n8,2.5\n7,1.5\n"))


def test_an_index_of_several_levels():
    one, two = (pd.DataFrame({"t": [k, k + 1, k + 2], "x": [k, 9, 5.5]}) for k in (0, 3))
    both = pd.concat({"a": one, "b": two})
    for frame in (both, pd.concat({"a": one, "b": two.set_axis([3, 4, 5])})):
        for time in ("t", None):
            assert runs(frame, time, "index")[0] == [2, 2]
    assert runs(both.rename_axis(["case", None])[["x"]], None, "index")[0] == [2, 2]
    mixed = pd.DataFrame({"k": [0, 0, 1, 1], "car": [1, 2, 1, 2], "x": [1, 5, 2, 6]})
    assert pairs(read(mixed.set_index(["k", "car"]), "x", None, run="car")) == [(1, 2), (5, 6)]


@pytest.mark.parametrize("step", ["h", "M"])
@pytest.mark.parametrize("time", ["index", None])
def test_a_gap_in_an_index_of_periods(step, time):
    periods = pd.period_range("2024-01-01", periods=8, freq=step).delete(4)
    frame = pd.DataFrame({"x": np.arange(7.0) ** 2}, index=periods)
    assert runs(frame, time, "Left out 1 transition")[0] == [3, 2]
