"""Each term that makes a controller's step hold the law, against exact fractions."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import ddreach as dd
from ddreach.reachability import feedback
from ddreach.reachability.response import Response, _Arithmetic, _Form
from support import loops
from support.loops import Pid
from support.rational import ends, fractions
from support.systems import box

ROWS = 40
SCALAR = dd.known_linear([[0.5]], [[1]], box(0, 0))
GUESSED = dd.Zonotope([0], [0.1], basis="empirical")


def arithmetic(bends=ROWS):
    """Return the operations on two factors from -1 to 1, and on so many bends."""
    return _Arithmetic(np.zeros(2), np.eye(2), bends)


def random_form(rng, center=0.0, slope=0.0, errors=0.0, column=0, size=ROWS):
    slopes = np.zeros((size, 2 + ROWS))
    slopes[:, column] = slope * rng.uniform(0.1, 1, size)
    return _Form(center * rng.uniform(-1, 1, size), slopes, errors * rng.uniform(0, 1, size))


def exact_range(form):
    reach = fractions(np.abs(form.slope[:, :3])).sum(axis=1) + fractions(form.errors)
    return fractions(form.center) - reach, fractions(form.center) + reach


def assert_holds(found, form, values, results):
    """Require ``results`` wherever ``form``, which moves with the first factor, has ``values``."""
    center, slope, errors = map(fractions, (form.center, form.slope[:, 0], form.errors))
    room = fractions(found.slope[:, 2:].diagonal()) + fractions(found.errors)
    for sign in (-1, 1):
        factor = np.clip((values - center + sign * errors) / slope, -1, 1)
        linear = fractions(found.center) + fractions(found.slope[:, 0]) * factor
        assert (np.abs(results - linear) <= room).all()


PARTS = [{"center": 1}, {"slope": 1}, {"slope": 1, "column": 2}, {"errors": 1}]


@pytest.mark.parametrize("part", PARTS, ids=["center", "slope", "bend", "errors"])
@pytest.mark.parametrize(("gain", "unit", "added"), [(1, 1, 0), (1e-9, 1, 1), (1e-160, 1e-160, 0)])
def test_a_product_and_a_sum_hold_their_own_rounding(part, gain, unit, added):
    rng = np.random.default_rng(0)
    matrix = gain * rng.normal(size=(ROWS, 2))
    form = _Form(*(unit * each for each in random_form(rng, size=2, **part)))
    plus = _Form(*(added * each for each in random_form(rng, **part)))
    found, matrix = arithmetic().affine(matrix, form, plus), fractions(matrix)
    exact, more, got = (
        fractions(np.column_stack([each.center, each.slope[:, :3]])) for each in (form, plus, found)
    )
    errors = np.abs(matrix) @ fractions(form.errors) + fractions(plus.errors)
    missed = np.abs(matrix @ exact + more - got).sum(axis=1)
    assert (missed + errors <= fractions(found.errors)).all()


@pytest.mark.parametrize("part", PARTS[1:], ids=["slope", "bend", "errors"])
def test_a_range_holds_the_exact_one(part):
    form = random_form(np.random.default_rng(0), center=1, **part)
    (low, high), (least, most) = map(fractions, arithmetic()._range(form)), exact_range(form)
    assert ((low <= least) & (most <= high)).all()


@pytest.mark.parametrize(("unit", "errors"), [(1, 0), (1, 0.2), (1e-320, 0)])
@pytest.mark.parametrize("limits", [(-0.5, 0.4), (-np.inf, 0.4), (-0.5, np.inf)])
def test_a_clip_is_held_at_its_ends_and_its_corners(unit, errors, limits):
    form = random_form(np.random.default_rng(0), unit, unit, errors)
    lower, upper = (np.full(ROWS, unit * limit) for limit in limits)
    found, (least, most) = arithmetic().clipped(form, lower, upper), exact_range(form)
    lower, upper = fractions(np.clip([lower, upper], -9, 9))
    for values in np.clip([least, lower, upper, most], least, most):
        assert_holds(found, form, values, np.clip(values, lower, upper))


@pytest.mark.parametrize("limits", [(-0.3, 0.3), (-np.inf, 0.3), (-0.3, np.inf)])
def test_conditional_integration_is_held_whether_it_passes_or_stops(limits):
    rng, (lower, upper) = np.random.default_rng(0), limits
    increment, command = random_form(rng, 1, 1), random_form(rng, 1, 0.5, column=1)
    found = arithmetic().gated(increment, command, np.full(ROWS, lower), np.full(ROWS, upper))
    least, most = exact_range(increment)
    rises = np.clip([least, 0 * least, most], least, most)
    for rise, level in itertools.product(rises, exact_range(command)):
        stopped = np.where(rise > 0, level > upper, level < lower)
        assert_holds(found, increment, rise, np.where(stopped, 0, rise))


def test_two_clips_bend_independently():
    forms, limits = arithmetic(2), (np.zeros(1), np.ones(1))
    one, other = (forms.clipped(each, *limits) for each in forms.variables([1, 1]))
    # The factors 1 and 0 are clipped to 1 and 0.
    difference = forms.affine(-np.eye(1), other, one)
    assert (
        difference.center + difference.slope[0, 0] + np.abs(difference.slope[0, 2:]).sum() >= 0.999
    )


def test_the_closed_loop_never_loses_the_exact_run():
    """The command is a small difference of large numbers, so the step's rounding cannot hide it."""
    numbers = 0.7, 0.3, 0.1, 0.3, -9, 9
    pid, exact = Pid(*numbers, "none"), Pid(*map(Fraction, numbers), "none")
    law = pid.controller(output=[[1 / 3]], reference=1e6)
    sets = dd.reach(dd.known_linear([[1]], [[1]], box(0, 0)), [3e6], None, 4, controller=law)
    x = Fraction(3e6)
    for step, signals in enumerate(sets.signals):
        u, (lower, upper) = exact(step, Fraction(1 / 3) * x, Fraction(1e6), 0), ends(signals)
        assert (lower[:2] <= [x, u]).all()
        assert (upper[:2] >= [x, u]).all()
        x += u


@pytest.mark.parametrize("unit", [1, 1e-160])
def test_a_response_without_errors_is_applied_with_its_rounding(monkeypatch, unit):
    loop = feedback.Feedback(dd.Controller(1), SCALAR)
    for gain, radius in unit * np.random.default_rng(0).uniform(0.5, 1, (9, 2)):
        stated = Response(np.zeros(2), gain * np.eye(2, 4), np.zeros((2, 0)), np.zeros(2))
        monkeypatch.setattr(feedback, "response", lambda *_, stated=stated, **__: stated)
        joint = loop.act(0, box(0, radius), dd.Zonotope([0])).drive.joint
        assert ends(joint)[1][1] >= Fraction(gain) * Fraction(radius)


def test_an_input_that_is_cut_to_its_limit_keeps_its_other_end():
    loop = feedback.Feedback(dd.Controller(1, upper=1), SCALAR)
    for row in np.random.default_rng(0).uniform(0.5, 1, (9, 4)):
        signals = dd.Zonotope([0, row[0]], [[0, 0, 0], row[1:]])
        lower, upper = ends(loop.within_limits(signals))
        assert lower[1] <= ends(signals)[0][1]
        assert upper[1] >= 1


def test_a_controller_refuses_numbers_whose_products_could_overflow():
    for gain, start in (0, 1e151), (1e100, 1e100):
        with pytest.raises(dd.SetOverflowError):
            dd.reach(SCALAR, [start], None, 0, controller=dd.Controller(gain))


@pytest.mark.parametrize("source", ["sensor_noise", "reference", "pending", "start", "inputs"])
def test_each_estimate_in_a_loop_marks_its_sets(source):
    options = {source: GUESSED}
    added = options.pop("inputs", None)
    law = dd.Controller.pid(1, 1, period=1, delay=1, drives=0, **options)
    sets = dd.reach(SCALAR, [0], added, 2, controller=law)
    assert sets[2].basis == sets[:1].basis == "empirical"


def test_pending_commands_differ_from_step_to_step_and_keep_to_their_input():
    model = dd.known_linear([[-1]], [[1, 0]], box(0, 0))
    law = dd.Controller([[0], [0]], delay=2, pending=box([0, 5], 1))
    sets = dd.reach(model, [0], None, 2, controller=law)
    assert np.ravel(sets[2].bounds()) == pytest.approx([-2, 2])


@pytest.mark.parametrize("anti_windup", ["limit", "back-calculation"])
def test_a_controller_of_one_input_takes_all_its_settings_there(anti_windup):
    plant, other = (np.array([[0.8]]), np.array([[0.1, 0.5]])), [-3, 3] * 8
    pid, schedule = Pid(1, 0.8, 0, 1, 0.1, 0.6, anti_windup, delay=1), [2] * 5 + [-1] * 5 + [1] * 6
    law = pid.controller(drives=1, reference=schedule)
    added = np.column_stack([other, np.zeros(16)])
    sets = dd.reach(dd.known_linear(*plant, box(0, 0)), [0], added, 16, controller=law)
    run = loops.run(plant, lambda k, x: [other[k], pid(k, x[0], schedule[k], 0)], [0], np.zeros(16))
    found = [signals.center[:3] for signals in sets.signals[:16]]
    np.testing.assert_allclose(found, np.hstack(run), atol=1e-9)


def test_a_bumpless_start_goes_on_from_the_last_input_of_several():
    history = dd.Trajectories([0, 0, 0, 0], [1, 2, 3])
    law = dd.Controller.pid(1, 1, period=1, start="bumpless")
    assert dd.reach(SCALAR, history, None, 1, controller=law).inputs[0].center == pytest.approx([3])


def test_a_controller_of_another_period_than_the_log_is_warned_of():
    data = dd.Trajectories([0, 1, 0.5, 2.25], [1, 0, 2], period=1)
    model = dd.fit_linear(data, box(0, 0.01))
    for period in (1, 2):
        sets = dd.reach(model, [1], None, 0, controller=dd.Controller.pid(1, period=period))
        assert any("controller's period" in each for each in sets.warnings) == (period == 2)
