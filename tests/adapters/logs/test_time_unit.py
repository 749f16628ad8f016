import numpy as np
import pandas as pd
import pytest

from support.logs import read, refused, save


def log(folder, heading, step, name="log.csv", units=None):
    rows = [f"{k * step:.10g},{k},{k % 3}" for k in range(12)]
    return save(folder, [f"{heading},x,u", *([f"{units},m,V"] if units else []), *rows], name)


@pytest.mark.parametrize(
    ("heading", "seconds"),
    [
        *[(name, 2) for name in ("t_s", "Time (s)", "seconds", "t/sec", "Time [S]")],
        *[(name, 0.002) for name in ("time [ms]", "millis", "TimeMS", "timestamp_ms")],
        *[("Time (min)", 120), ("hours", 7200), ("t [µs]", 2e-6), ("time_d", 172800)],
        *[(name, None) for name in ("time", "t", "times", "timestamps", "timed", "s", "h")],
        *[
            (name, None)
            for name in ("time [10 ms]", "t (1/100 s)", "t_100ms", "time [m]", "t (m:s)")
        ],
    ],
)
def test_a_name_gives_the_unit_and_every_result_says_so(tmp_path, heading, seconds):
    data = read(log(tmp_path, heading, 2), "x", "u", heading)
    assert (data.period, data.step_seconds) == (2, seconds)
    assert ("as its heading says" in str(data.provenance.assumptions)) == bool(seconds)


def test_a_line_of_units_and_dates_give_it_too(tmp_path):
    assert read(log(tmp_path, "time", 50, units="[ms]"), "x", "u", "time").step_seconds == 0.05
    assert read(log(tmp_path, "t_s", 50, units="[ticks]"), "x", "u", "t_s").step_seconds is None
    frame = pd.DataFrame({"x": range(9), "at": pd.date_range("2024-01-01", periods=9, freq="90s")})
    data = read(frame, "x", None, time="at")
    assert (data.step_seconds, data.provenance.assumptions) == (90, ())
    assert read(frame, "x", None, time="at", period="3min").period == 180
    refused("is read in s, and `time_unit` is ms", frame, "x", None, time="at", time_unit="ms")


def test_minutes_and_seconds_are_not_silently_hours_and_minutes(tmp_path):
    path = save(tmp_path, ["time,x", *(f"00:0{k},{k}" for k in range(8))])
    assert "as hours and minutes" in read(path, "x", None, time="time").provenance.assumptions[0]
    assert read(path, "x", None, time="time", time_format="%M:%S").step_seconds == 1


def test_a_stated_unit_leaves_the_period_and_the_samples_alone(tmp_path):
    data = read(log(tmp_path, "time", 250), "x", "u", "time", time_unit="ms")
    assert (data.period, data.step_seconds, data.provenance.assumptions) == (250, 0.25, ())
    doubt = "in min, though its heading says s"
    assert read(log(tmp_path, "t_s", 1), "x", None, time_unit="min", warns=doubt).step_seconds == 60
    refused("`time_unit` must be one of", log(tmp_path, "t", 1), "x", None, time_unit="m")


def test_a_period_with_a_unit_is_a_grid_in_that_of_the_log(tmp_path):
    data = read(log(tmp_path, "t_ms", 250), "x", "u", "t_ms", period="0.5s")
    assert (data.period, data.step_seconds, data.x.ravel().tolist()) == (500, 0.5, [0, 2, 4, 6, 8])


def test_it_tells_the_unit_of_bare_times_only_if_it_is_their_step(tmp_path):
    data = read(log(tmp_path, "time", 500), "x", "u", "time", period="0.5s")
    assert (data.period, data.step_seconds, len(data)) == (500, 0.5, 11)
    assert "to count in ms, since" in data.provenance.assumptions[0]
    refused("steps of 0.1 in an unknown unit", log(tmp_path, "time", 0.1), "x", None, period="0.5s")
    doubt = "State it in `time_unit`"
    assert read(log(tmp_path, "time", 1), "x", None, period="1min", warns=doubt).step_seconds == 60


def test_without_times_it_is_the_period_of_the_rows(tmp_path):
    path = save(tmp_path, ["x,u", "1,0", "4,1", "2,0", "3,1"])
    data = read(path, "x", "u", period="2min")
    assert (data.period, data.step_seconds, len(data)) == (2, 120, 3)
    refused("need the times", path, "x", "u", period=2)


@pytest.mark.parametrize("period", [None, "1s"])
def test_logs_in_two_units_are_compared_in_seconds(tmp_path, period):
    first = log(tmp_path, "t_ms", 500, "a.csv")
    data = read([first, log(tmp_path, "t_s", 0.5, "b.csv")], "x", "u", 0, period=period)
    assert (data.period, data.step_seconds) == ((1000, 1) if period else (500, 0.5))
    np.testing.assert_array_equal(*np.split(data.x, 2))
    assert "time 5.5" in data.provenance.end.place
    refused("period", [first, log(tmp_path, "t_s", 500, "b.csv")], "x", "u", 0, period=period)


def test_a_log_without_a_unit_does_not_borrow_that_of_another(tmp_path):
    logs = [log(tmp_path, "t_s", 1, "a.csv"), log(tmp_path, "t", 1, "b.csv")]
    for order in (logs, logs[::-1]):
        assert read(order, "x", "u", 0).step_seconds is None


def test_a_jittery_step_is_called_a_mean(tmp_path):
    times = np.arange(200) * 0.1 + np.random.default_rng(0).uniform(-0.004, 0.004, 200)
    data = read(pd.DataFrame({"t_s": times, "x": range(200)}), "x", None, time="t_s")
    assert data.step_seconds == pytest.approx(0.1, rel=1e-3)
    assert "times count in mean steps of" in str(data.provenance.assumptions)
