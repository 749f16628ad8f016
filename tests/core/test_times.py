import math
from datetime import timedelta
from fractions import Fraction

import numpy as np
import pytest

import ddreach as dd
from ddreach import times


@pytest.mark.parametrize(
    ("time", "seconds"),
    [
        ("100s", 100),
        ("1.5 min", 90),
        ("250ms", Fraction(1, 4)),
        (" 2\N{NO-BREAK SPACE}h ", 7200),
        (".1s", Fraction(1, 10)),
        ("1e3 us", Fraction(1, 1000)),
        (timedelta(minutes=2), 120),
        (np.timedelta64(300, "ms"), Fraction(3, 10)),
    ],
)
def test_a_time_has_exact_seconds(time, seconds):
    assert times.as_seconds(time, "steps") == seconds


@pytest.mark.parametrize(
    "time",
    [
        *["10", "10m", "-1s", "1,5s", "s", "1Ms", "1e999s", "nan s", "1min30s", "9" * 5000 + "s"],
        *[np.timedelta64(3), np.timedelta64(1, "M"), np.timedelta64("NaT", "s"), timedelta(-1)],
    ],
    ids=lambda time: str(time)[:12],
)
def test_what_is_no_time_is_refused(time):
    with pytest.raises(dd.DDReachError, match=r"`steps` must be .* in ms, s, min or h"):
        times.steps_up(time, 1.0, "steps")


@pytest.mark.parametrize("step", [Fraction(1, 10), Fraction(1, 3), Fraction(7, 100), Fraction(90)])
@pytest.mark.parametrize("error", [0, 1e-6, -1e-6])
def test_rounding_agrees_with_fractions_though_the_period_was_measured(step, error):
    for tenths in range(500):
        steps = Fraction(tenths, 10) / step
        found = times.steps_around(Fraction(tenths, 10), float(step) * (1 + error))
        assert found == (math.floor(steps), math.ceil(steps))


def test_a_real_part_of_a_step_is_never_dropped():
    assert times.steps_up("10.001s", 1.0, "steps") == 11
    assert times.steps_up("100000.02s", 1.0, "steps") == 100_001
    assert times.steps_down("99999.98s", 1.0, "steps") == 99_999


def test_a_time_without_a_safe_side_must_be_whole():
    assert times.steps_exactly("3s", 1.0004, "delay") == 3
    with pytest.raises(dd.DDReachError, match=r"Give 2 \(1 s\) or 3 \(1.5 s\)"):
        times.steps_exactly("1.2s", 0.5, "delay")


def test_a_time_needs_that_of_a_step_and_a_count_does_not():
    assert times.steps_up(7, None, "steps") == 7
    with pytest.raises(dd.DDReachError, match=r"`steps` = '7s' is a time, but .* `time_unit"):
        times.steps_up("7s", None, "steps")


def test_slices_and_copies_of_sets_keep_the_time_of_a_step():
    sets = dd.ReachSets([dd.Zonotope([0])] * 4, step_seconds=0.5)
    assert sets[:2].step_seconds == sets[2:].step_seconds == dd.ReachSets(sets).step_seconds == 0.5
