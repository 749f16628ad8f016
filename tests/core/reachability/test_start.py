"""The question that is proved starts where the user said, with all that its past implies."""

import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given

import ddreach as dd
from ddreach.history import History
from ddreach.provenance import Provenance
from ddreach.trajectories import assembled
from support import loops, machines, seeds
from support.systems import box

TANK = dd.known_linear([[0.9]], [[0.5]], box([0], 0.001))
TWO_INPUTS = np.array([[0.8, 0.1], [0, 0.7]]), np.array([[0.3, 0], [0.1, 0.4]])


def words(sentences):
    return " ".join(sentences)


def log(states, inputs, **provenance):
    x, u = (np.reshape(each, (len(each), -1)).astype(float) for each in (states, inputs))
    return assembled(x[:-1], u, x[1:], np.array([len(u)]), provenance=Provenance(**provenance))


def rest(state, applied):
    x, u = np.full((9, 1), float(state)), np.full((8, 1), float(applied))
    return log(x, u, end=History(x, u, at_rest=True))


def sensed_tank(sensor, **provenance):
    u, x = np.random.default_rng(0).uniform(-1, 1, 60), [0.0]
    for each in u:
        x.append(0.9 * x[-1] + 0.5 * each)
    data = log(np.array(x) + sensor.center, u, **provenance)
    return dd.fit_linear(data, box([0], 0.01), measurement_noise=sensor)


def named_plant():
    (A, B), rng = TWO_INPUTS, np.random.default_rng(0)
    u, x = rng.uniform(-1, 1, (60, 2)), [np.zeros(2)]
    for each in u:
        x.append(A @ x[-1] + B @ each)
    data = dd.Trajectories(np.array(x), u, state_names=["T", "h"], input_names=["Q", "valve"])
    return dd.fit_linear(data, box([0, 0], 0.001))


def test_a_machine_at_rest_has_its_inputs_on_their_way():
    law = dd.Controller([[-0.1]], lower=0, upper=1, delay=5)
    sets = dd.reach(TANK, rest(5, 1), None, 5, controller=law)
    assert sets[5].center == pytest.approx([5])
    assert "until then it keeps u1 at [1]" in words(sets.assumptions)
    assert "at rest at [5], under the inputs [1]" in words(sets.assumptions)
    assert not sets.warnings
    assert sets.controller is law


def test_commands_that_a_log_does_not_show_are_guessed_widely_and_said():
    history, law = log([4, 4, 4, 4], [9, 0.2, 0.6]), dd.Controller([[-0.1]], delay=2)
    sets = dd.reach(TANK, history, None, 3, controller=law)
    for step in (0, 1):
        assert np.ravel(sets.inputs[step].bounds()) == pytest.approx([0.2, 0.6])
    assert "`pending`" in words(sets.warnings)

    stated = dd.Controller([[-0.1]], delay=2, pending=[0])
    sets = dd.reach(TANK, history, None, 3, controller=stated)
    assert (sets.inputs[1].center, sets.warnings) == (0, ())
    with pytest.raises(dd.DDReachError, match="beyond the controller's limits.*`pending`"):
        dd.reach(TANK, history, None, 3, controller=dd.Controller([[-0.1]], upper=0.5, delay=2))


@given(seeds)
def test_a_bumpless_pid_holds_the_runs_of_one_that_is_written_out(seed):
    rng = np.random.default_rng(seed)
    windup = str(rng.choice(["back-calculation", "conditional", "limit", "none"]))
    pid = loops.Pid(*rng.uniform(0.1, 1, 3), 0.5, -1, 2, windup, start="bumpless")
    reference, sensor, added = box([rng.normal()], 0.2), box([0.1], 0.05), box([0.3], 0.1)
    law, last = pid.controller(reference=reference, sensor_noise=sensor), rng.uniform(-1, 2)
    sets = dd.reach(TANK, log([0, 1], [last]), added, 8, controller=law)
    assert np.ravel(sets.inputs[0].bounds()) == pytest.approx([last, last])
    assert not sets.warnings
    runs = []
    for _ in range(6):
        r, e, v = (loops.extremes(each, 9, rng)[:, 0] for each in (reference, sensor, added))

        def act(k, x, r=r, e=e, v=v):
            return pid(k, x[0] + e[k], r[k], v[k], last)

        plant = np.array([[0.9]]), np.array([[0.5]])
        runs.append(loops.run(plant, act, [1], loops.extremes(TANK.noise, 9, rng))[0])
    loops.assert_holds(sets, runs, rng)


def test_a_bumpless_start_lasts_one_step_also_for_all_time():
    law = dd.Controller.pid(0.3, 0.1, period=1, reference=3, start="bumpless")
    endless = dd.reach(TANK, rest(5, 1), None, math.inf, controller=law)
    assert endless.proof.step > 0
    assert endless[-1].contains([3])


def test_an_empty_integral_after_a_history_is_warned_of():
    model, data = machines.fitted(machines.lagging)

    def warned(start, history):
        law = dd.Controller.pid(0.3, 0.1, period=1, reference=0.5, start=start)
        return "bumpless" in words(dd.reach(model, history, None, 5, controller=law).warnings)

    assert warned(None, data[:100])
    assert not warned("bumpless", data[:100])
    assert not warned([0], data[:100])
    assert not warned(None, dd.Trajectories(np.zeros(40), np.zeros(40)))
    assert not warned(None, [0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dd.Controller([[1]], start="bumpless"), "needs a PID"),
        (
            lambda: dd.Controller.pid([1, 1], [1, 0], period=1, start="bumpless"),
            "each of its loops",
        ),
        (lambda: dd.Controller.pid(1, 1, period=1, start="smooth"), 'or "bumpless"'),
        (lambda: dd.Controller.pid(1, 1, period=1, start="bumpless"), "there is none"),
        (lambda: dd.Controller([[1]], drives=["Q", "valve"]), "sets 1 input"),
        (lambda: dd.Controller([[1]], drives="fan"), "'fan' is not an input"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(dd.DDReachError, match=message):
        dd.reach(TANK, [0], None, 1, controller=make())


def test_a_lone_last_sample_tells_nothing_of_the_controller():
    history = log([0, 0], [0], end=History(np.array([[5.0]]), np.zeros((0, 1))))
    with pytest.raises(dd.DDReachError, match="State them with `pending`"):
        dd.reach(TANK, history, None, 3, controller=dd.Controller([[-0.1]], delay=2))
    sets = dd.reach(TANK, history, None, 3, controller=dd.Controller.pid(1, 1, period=1))
    assert "integral term starts at 0" in words(sets.warnings)


@pytest.mark.parametrize("before", [[], [0, 0, 0]])
def test_the_input_of_the_last_sample_is_the_last_input(before):
    end = History(np.ones((len(before) + 1, 1)), np.reshape(before, (-1, 1)), current=np.array([2]))

    def reach(law):
        return dd.reach(TANK, log([0, 0], [0], end=end), None, 3, controller=law)

    bumpless = dd.Controller.pid(1, 1, period=1, start="bumpless")
    assert reach(bumpless).inputs[0].center == pytest.approx([2])
    assert "Give start=[2]" in words(reach(dd.Controller.pid(1, 1, period=1)).warnings)
    first = reach(dd.Controller([[-0.1]], delay=1)).inputs[0]
    assert np.ravel(first.bounds()) == pytest.approx([0 if before else 2, 2])
    if not before:
        with pytest.raises(dd.DDReachError, match="State them with `pending`"):
            reach(dd.Controller([[-0.1]], delay=2))


def test_a_biased_sensor_shifts_a_logged_start_and_not_a_rest():
    model = sensed_tank(box([1], 0.001))
    assert np.ravel(dd.reach(model, log([6, 6], [1]), [1], 0)[0].bounds()) == pytest.approx(
        [4.999, 5.001]
    )
    assert np.ravel(dd.reach(model, rest(5, 1), [1], 0)[0].bounds()).tolist() == [5, 5]


@pytest.mark.parametrize(("width", "basis"), [(0.0, "empirical"), (0.001, "guaranteed")])
def test_only_a_sensor_bound_with_a_width_covers_interpolation(width, basis):
    assert sensed_tank(box([0], width), interpolated=True).basis == basis
    today = log(
        [1, 1], [0], interpolated=True, assumptions=("It was resampled.",), warnings=("Odd.",)
    )
    report = dd.check(dd.reach(sensed_tank(box([0], width)), today, [0], 1), box([9], 1))
    assert (report.basis, report.warnings) == (basis, ("Odd.",))
    assert "The start was interpolated" in words(report.assumptions)
    assert "In the history: It was resampled." in report.assumptions


def test_safe_inputs_take_over_from_a_history_as_reach_does():
    law, limit = dd.Controller([[-0.1]], delay=2), dd.Polyhedron([[1]], [5.2])
    plans = dd.safe_inputs(TANK, rest(5, 1), 4, limit, box([0], 3), law)
    assert "at rest at [5]" in words(plans.assumptions)
    for first in (1.85, 1.95):  # x = 5 until step 2, and then 4.5 + (first - 0.5) / 2
        plan = [first, 0, 0, 0]
        report = dd.check(dd.reach(TANK, rest(5, 1), plan, 4, controller=law), safe=limit)
        assert plans.contains(plan) == (report.verdict == "safe") == (first < 1.9)


def test_drives_is_a_controller_with_rows_of_zeros():
    model, options = named_plant(), {"period": 1, "output": "h", "anti_windup": "back-calculation"}
    short = dd.Controller.pid(1, 0.2, drives="valve", upper=0.3, delay=1, start=0.1, **options)
    whole = dd.Controller.pid(
        [[0], [1]], [[0], [0.2]], upper=[np.inf, 0.3], delay=[0, 1], start=0.1, **options
    )
    one, other = (dd.reach(model, [1, -1], [0.7, 0], 9, controller=law) for law in (short, whole))
    assert np.array_equal(one.bounds(), other.bounds())
    assert "A controller sets valve" in words(one.assumptions)
    with pytest.raises(dd.DDReachError, match="values of 'Q', which the controller leaves alone"):
        dd.reach(model, [1, -1], None, 9, controller=short)


def test_labelled_numbers_go_by_their_labels():
    model, plan = named_plant(), np.array([[1, 0], [0.5, -1], [0, 0.2]])
    expected = dd.reach(model, [0.1, 0.4], plan, 3).bounds()
    frame = pd.DataFrame({"note": list("abc"), "valve": plan[:, 1], "Q": plan[:, 0]})
    numbers = frame[["valve", "Q"]]
    forms = [frame, pd.DataFrame(plan), pa.table(frame), [row for _, row in numbers.iterrows()]]
    forms.append(numbers.set_axis([" Valve", "q [%]"], axis=1))
    forms.append([plan[0], numbers.iloc[1], numbers.iloc[2]])
    for inputs in forms:
        start = pd.Series({"H": 0.4, "T": 0.1})
        assert np.array_equal(dd.reach(model, start, inputs, 3).bounds(), expected)
    starts = dd.safe_starts(model, [0, 0], 1, dd.Polyhedron.from_bounds([-9, -1], [9, 1]))
    assert not starts.contains(pd.Series({"h": 5, "T": 0}))
    for start in pd.DataFrame({"x0": {"h": 0.4, "T": 0.1}}), pd.DataFrame({"a": [0.1], "b": [0.4]}):
        assert np.array_equal(dd.reach(model, start, plan, 3).bounds(), expected)


def test_the_log_of_a_twin_goes_by_position_and_a_start_from_it_says_so():
    twin = dd.Trajectories(np.zeros((3, 2)), np.zeros((2, 2)), state_names=["h", "h2"])
    assert dd.validate(named_plant(), twin, 1).coverage == 1
    assert "h, h2, u1, u2 stand for T, h" in dd.reach(named_plant(), twin, [0, 0], 1).warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": pd.DataFrame([[0, 1]], columns=["valve", "q2"])}, "in the order Q, valve"),
        ({"inputs": pd.DataFrame([[0, 1]] * 2, columns=["a", "b"])}, "a column for each of 'Q'"),
        ({"initial": pd.DataFrame({"T": [0, 1], "h": [0, 1]})}, "with `read_log`"),
        ({"initial": pd.DataFrame({"h": [0, 1]})}, "with `read_log`"),
        (
            {
                "initial": dd.Trajectories(
                    *[np.eye(2)] * 2, state_names=["h", "T"], input_names=["valve", "pump"]
                )
            },
            "order T, h",
        ),
        ({"initial": dd.Trajectories(np.eye(2), np.eye(2), state_names=["h", "t"])}, "order T, h"),
        ({"controller": dd.Controller(np.eye(2), reference=pd.Series({"h": 1, "T": 5}))}, "T, h"),
        ({"controller": dd.Controller(np.eye(2), pd.Series({"valve": 0, "Q": 1}))}, "Q, valve"),
    ],
)
def test_labels_that_contradict_their_places_are_refused(change, message):
    with pytest.raises(dd.DDReachError, match=message):
        dd.reach(named_plant(), **{"initial": [0, 0], "inputs": [0, 0], "steps": 1} | change)


def test_the_advised_start_is_in_the_order_of_drives():
    law = dd.Controller.pid([1, 1], [1, 1], period=1, drives=["valve", "Q"])
    history = dd.Trajectories(np.zeros((2, 2)), [[0.25, 0.5]])
    warnings = dd.reach(named_plant(), history, None, 1, controller=law).warnings
    assert "start=[0.5, 0.25]" in words(warnings)


def test_a_region_may_name_its_signals():
    model, high = named_plant(), dd.Polyhedron([[-1]], [-0.9])
    sets = dd.reach(model, [0, 1], [0, 0], 3, controller=dd.Controller([[0, 0], [0, 1]]))
    for name, number, verdict in [("T", 0, "safe"), ("h", 1, "counterexample"), ("Q", 2, "safe")]:
        report = dd.check(sets, dd.Region(high, dims=name))
        assert (report.verdict, report.unsafe[0].dims) == (verdict, (number,))
    within = dd.Region(dd.Polyhedron.from_bounds([0, 5], [1, 6]), dims=["h", "T"])
    starts = dd.safe_starts(
        model, [0, 0], 1, dd.Region(dd.Polyhedron([[1]], [0.5]), dims=["h"]), within
    )
    assert starts.contains([[5.5, 0.4], [5.5, 0.6]]).tolist() == [True, False]
    with pytest.raises(dd.DDReachError, match="'Temp' is not a state"):
        dd.check(sets, dd.Region(high, dims=["Temp"]))
    with pytest.raises(dd.DDReachError, match="must be numbers here"):
        dd.Region(high, dims=["T"]).contains([0, 1])


@pytest.mark.parametrize("controller", [None, dd.Controller([[-0.1]])])
def test_numbers_beyond_floating_point_are_named(controller):
    for name, initial, inputs in [("initial", [1e151], [0]), ("inputs", [0], [1e151])]:
        with pytest.raises(dd.SetOverflowError, match=f"`{name}` holds numbers as large as 1e.151"):
            dd.reach(TANK, initial, inputs, 3, controller=controller)
    assert "`initial`" in dd.reach(TANK, [1e151], [0], math.inf).no_proof


def test_validate_refuses_a_log_of_other_signals_for_every_model():
    model, table = named_plant(), np.ones((9, 2))
    swapped = dd.Trajectories(table, table, state_names=["h", "T"], input_names=["Q", "valve"])
    with pytest.raises(dd.DDReachError, match="in the order T, h, Q, valve"):
        dd.validate(model, swapped, 2)
    model = dd.fit_linear(dd.Trajectories([8, 4, 2, 1], period=1), box([0], 0.01))
    with pytest.raises(dd.DDReachError, match="period of 10"):
        dd.validate(model, dd.Trajectories([8, 4, 2, 1], period=10), 2)


@pytest.mark.parametrize(
    ("label", "warns"), [("angle (deg)", True), ("angle [rad]", False), ("angle", False)]
)
def test_a_history_in_another_unit_draws_a_warning(label, warns):
    log = dd.Trajectories([8, 4, 2, 1], state_names=["angle (rad)"])
    model = dd.fit_linear(log, dd.Zonotope([0], [[0.1]]))
    sets = dd.reach(model, dd.Trajectories([8, 4], state_names=[label]), None, 1)
    assert any("no unit is converted" in each for each in sets.warnings) == warns
