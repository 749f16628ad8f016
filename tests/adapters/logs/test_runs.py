from datetime import datetime, timedelta

import numpy as np
import pytest

from support.logs import pairs, read, refused, save


def timed(folder, times, name="log.csv"):
    """Save a log whose state is the index of its row."""
    return save(folder, ["t;x", *(f"{time};{k}" for k, time in enumerate(times))], name)


def starts(path, **options):
    data = read(path, "x", None, "t", **options)
    assert (data.x_next == data.x + 1).all()
    return data.x[:, 0].tolist()


@pytest.mark.parametrize(
    ("times", "kept", "why"),
    [
        ([0, 1, 2, 4, 5], [0, 1, 3], "1 transition across a gap in time"),
        ([0, 1, 2, 0, 1], [0, 1, 3], "restart of the clock"),
        ([0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1], [0, 2, 4, 6, 8, 10], "restart"),
        ([0, 1, "", 3, 4], [0, 3], "2 transitions at a missing time"),
        ([0, 1, 2, 2.3, 3, 4], [0, 1, 4], "shorter than the sampling period"),
        ([0, 1, 2, 2, 3, 4], [0, 4], "3 transitions at a repeated time"),
        (["23:59:58", "23:59:59", "00:00:00", "00:00:01"], [0, 2], "restart"),
    ],
)
def test_the_clock_splits_runs(tmp_path, times, kept, why):
    assert starts(timed(tmp_path, times), warns=why) == kept


def test_a_row_written_twice_costs_nothing_else(tmp_path):
    path = save(tmp_path, "t,x\n0,5\n1,6\n1,6\n2,7\n")
    assert pairs(read(path, "x", None, "t", warns="repeated time")) == [(5, 6), (6, 7)]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([0, 0, 1, 1, 2, 2], "is repeated.*`run`"),
        ([7] * 5, "is repeated"),
        ([t + k for k in range(9) for t in (0, 100)], "goes back.*`run`"),
        ([5, 4, 3, 2, 1], "Sort the log"),
        (np.cumsum([1, 2, 2, 1, 2, 2, 1, 2, 2, 1, 2]), "no single sampling period"),
        (np.cumsum([1, 1, 1, 3, 5, 9, 20, 40]), "no single sampling period"),
        ([*range(30), *np.arange(9) * 2], "sampling period is 1 in .* but 2 in .*line 32"),
        ([0, "soon", 2], "line 3, column 't': 'soon'"),
        (["2024-01-01", "2024-01-32"], "line 3, column 't'"),
    ],
)
def test_a_clock_that_cannot_be_trusted_is_refused(tmp_path, times, cause):
    refused(cause, timed(tmp_path, times), "x", None, "t")


@pytest.mark.parametrize(
    ("start", "period"), [(0, 0.001), (1.7e9, 0.1), (1.7e12, 100), (1.7e18, 1e7)]
)
def test_jitter_is_no_gap(tmp_path, start, period):
    ticks = np.delete(np.arange(200), 50)
    for seed, jitter in enumerate([np.random.default_rng(0).uniform(-1, 1, 199), (-1) ** ticks]):
        timed(tmp_path, start + period * (ticks + 0.1 * jitter), f"{seed}.csv")
    assert starts(tmp_path / "*.csv", warns="gap") == [k for k in range(198) if k != 49] * 2


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%S+02:00",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
    ],
)
def test_dates_across_midnight(tmp_path, form):
    start = datetime(2024, 2, 1, 23, 59, 57)
    times = [(start + timedelta(seconds=k)).strftime(form) for k in (0, 1, 2, 3, 4, 6, 7)]
    assert starts(timed(tmp_path, times), warns="gap") == [0, 1, 2, 3, 5]


def test_clock_forms(tmp_path):
    summer = ["2024-03-31T01:59:58+01:00", "2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02:00"]
    for times in (
        summer,
        ["00:59.5", "01:00.0", "01:00.5"],
        ["23:59:59", "1 day, 0:00:00", "1 days 00:00:01"],
    ):
        assert starts(timed(tmp_path, times)) == [0, 1]
    path = save(tmp_path, ["t x", *(f"2024-01-01 10:00:0{k} {k}" for k in range(3))])
    assert starts(path) == [0, 1]


@pytest.mark.parametrize("period", [2, 1.1, 1000])
def test_files_with_different_periods_are_refused(tmp_path, period):
    logs = [timed(tmp_path, range(9), "a.csv"), timed(tmp_path, np.arange(9) * period, "b.csv")]
    refused(f"1 in .*a.csv, but {period} in .*b.csv", logs, "x", None, "t")


def test_many_short_runs_with_jitter_have_one_period(tmp_path):
    times = np.random.default_rng(0).uniform(0.9, 1.1, (3000, 7)).cumsum(axis=1)
    assert len(starts(timed(tmp_path, times.ravel()), warns="restart")) == 3000 * 6


def test_an_unnamed_clock_or_run_column_is_pointed_out(tmp_path):
    assert len(read(timed(tmp_path, [0, 1, 2, 0, 1]), "x", None, warns="name it in `time`")) == 4
    path = save(tmp_path, "Trial,x\n1,0\n1,1\n2,2\n2,3\n")
    assert len(read(path, "x", None, warns="name it in `run`")) == 3
    assert read(timed(tmp_path, ["a", "b", "c"]), "x", None).notes == ()


@pytest.mark.parametrize("time", ["t", None])
def test_interleaved_runs(tmp_path, time):
    rows = [f"{label},{k},{x + k}" for k in range(3) for label, x in (("1.10", 10), ("1.1", 20))]
    data = read(save(tmp_path, ["id,t,x", *rows]), "x", None, time, run="id")
    assert pairs(data) == [(10, 11), (11, 12), (20, 21), (21, 22)]
    assert data.run_lengths.tolist() == [2, 2]


def test_a_label_that_comes_back_starts_a_new_run(tmp_path):
    path = save(tmp_path, ["id,x", *(f"{'aba'[k // 6]},{k}" for k in range(18))])
    data = read(path, "x", None, run="id", warns="label comes back")
    assert data.run_lengths.tolist() == [5, 5, 5]


def test_missing_labels(tmp_path):
    path = save(tmp_path, "id,x\na,0\na,1\n,2\na,3\na,4\n")
    assert pairs(read(path, "x", None, run="id", warns="without a run label")) == [(0, 1), (3, 4)]
    path = save(tmp_path, "id,x\na,0\n,1\n,2\nb,3\n,4\n")
    refused("line 3, column 'id'.*Fill the labels down", path, "x", None, run="id")


def test_the_last_input_of_each_run_may_be_missing(tmp_path):
    data = read(save(tmp_path, "id,x,u\na,0,5\na,1,\nb,2,6\nb,3,NaN\n"), "x", "u", run="id")
    assert (pairs(data), data.u.tolist(), data.notes) == ([(0, 1), (2, 3)], [[5], [6]], ())


def test_many_losses_make_few_notes(tmp_path):
    for k in range(20):
        timed(tmp_path, [0, 1, 2, 4, 5], f"{k}.csv")
    (note,) = read(tmp_path / "*.csv", "x", None, "t", warns="20 transitions").notes
    assert note.count(".csv") == 3
