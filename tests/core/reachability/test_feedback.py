import copy
import pickle

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings

import ddreach as dd
from support import loops, seeds
from support.loops import LAGS, PENDULUM, PENDULUM_GAIN, Pid
from support.systems import box, draw, widths

START = box([0.1, 0], 0.02)
NOISE = box([0, 0], 0.002)
WINDUPS = ("back-calculation", "conditional", "limit", "none")


@pytest.fixture(scope="module")
def pendulum():
    return loops.fitted(PENDULUM, names=["angle", "speed"])


def random_pid(rng):
    kind = str(rng.choice(WINDUPS))
    return Pid(
        *rng.uniform(0.2, 1.5, 2),
        kd=rng.choice([0, 0.3]),
        period=0.5,
        lower=rng.choice([-np.inf, -0.3, 0.1]),
        upper=rng.uniform(0.6, 1.4),
        anti_windup=kind,
        tracking_time=rng.choice([None, 2.0]) if kind == "back-calculation" else None,
        derivative_filter=rng.choice([0, 0.7]),
        derivative_on=str(rng.choice(["measurement", "error"])),
        start=rng.choice([0, 0.4]),
        delay=int(rng.integers(3)),
    )


@pytest.mark.parametrize("limit", [np.inf, 0.7])
def test_the_pendulum_is_nearly_as_tight_as_the_true_loop(pendulum, limit):
    A, B = PENDULUM
    truth = dd.reach(dd.known_linear(A + B @ PENDULUM_GAIN, None, pendulum.noise), START, None, 60)
    law = dd.Controller(PENDULUM_GAIN, -limit, limit)
    sets = dd.reach(pendulum, START, None, 60, controller=law)
    assert (sets.dim, sets.basis, sets.controller) == (2, "guaranteed", law)
    assert (widths(sets[60]) <= 1.06 * widths(truth[60])).all()
    rng = np.random.default_rng(0)
    runs = [
        loops.run(
            PENDULUM,
            lambda _, x: np.clip(PENDULUM_GAIN @ x, -limit, limit),
            start,
            loops.extremes(pendulum.noise, 61, rng),
        )
        for start in draw(START, 40, rng, extreme=True)
    ]
    loops.assert_holds(sets, [states for states, _ in runs], rng)
    loops.assert_holds(sets.signals, [np.hstack(run) for run in runs], rng)


def test_a_weak_motor_drops_the_pendulum(pendulum):
    sets = dd.reach(pendulum, START, None, 60, controller=dd.Controller(PENDULUM_GAIN, -0.3, 0.3))
    report = dd.check(sets, unsafe=dd.Polyhedron([[-1, 0]], [-1]))
    run = report.counterexample
    assert run.states[-1, 0] >= 1
    np.testing.assert_allclose(run.inputs, np.clip(run.states[:-1] @ PENDULUM_GAIN.T, -0.3, 0.3))
    successors = run.states[:-1] @ run.A.T + run.inputs @ run.B.T + run.noise
    np.testing.assert_allclose(run.states[1:], successors)
    assert START.contains(run.states[0])
    assert pendulum.noise.contains(run.noise).all()
    assert "u1 = -0.3" in repr(report)
    assert report.width_shares["limits"].min() > 0.1


@settings(max_examples=settings().max_examples // 2)
@given(seeds)
def test_a_pid_without_uncertainty_is_the_textbook_run(seed):
    rng = np.random.default_rng(seed)
    pid, schedule = random_pid(rng), {0: 1.0, 7: -0.5, 15: 0.6}
    references = [schedule[max(k for k in schedule if k <= step)] for step in range(26)]
    start, added = rng.normal(size=2), rng.normal(size=25) / 9
    model = dd.known_linear(*LAGS, box([0, 0], 0))
    sets = dd.reach(
        model, start, added, 25, controller=pid.controller(output=0, reference=schedule)
    )

    def law(step, x):
        return pid(step, x[0], references[step], added[min(step, 24)])

    expected = np.column_stack([*loops.run(LAGS, law, start, np.zeros((26, 2))), references])
    assert sets.signal_names == ("x1", "x2", "u1", "reference")
    bounds = np.array([signals.bounds() for signals in sets.signals])
    np.testing.assert_allclose(bounds, np.stack([expected] * 2, axis=1), atol=1e-7)


@given(seeds)
def test_a_pid_holds_extreme_runs_and_its_counterexamples_obey_it(seed):
    rng = np.random.default_rng(seed)
    pid, constant, steps = random_pid(rng), bool(rng.integers(2)), 12
    size = rng.choice([0.02, 0.3])
    initial, added, error = box(rng.normal(size=2) / 2, size), box(0, size / 3), box(0.01, size / 4)
    target = box(rng.uniform(-0.5, 1), size)
    controller = pid.controller(
        output=[[1, 0.5]], reference=target, constant_reference=constant, sensor_noise=error
    )
    model = dd.known_linear(*LAGS, NOISE)
    sets = dd.reach(model, initial, added, steps, rng.choice([3, 100]), controller=controller)

    def signals(start, e, r, v, w):
        def law(k, x):
            return pid(k, x @ [1, 0.5] + e[k, 0], r[k, 0], v[k, 0])

        return np.hstack([*loops.run(LAGS, law, start, w), r])

    runs = []
    for start in draw(initial, 25, rng, extreme=True):
        e, r, v, w = (loops.extremes(z, steps + 1, rng) for z in (error, target, added, NOISE))
        runs.append(signals(start, e, r[[0] * len(r)] if constant else r, v, w))
    loops.assert_holds(sets.signals, runs, rng)
    loops.assert_holds(sets, np.array(runs)[:, :, :2], rng)
    assert all(
        pid.lower - 1e-15 <= u.bounds()[0] <= u.bounds()[1] <= pid.upper + 1e-15
        for u in sets.inputs
    )

    # Something that a typical run does must be found.
    direction = rng.normal(size=4)
    level = np.median(np.array(runs)[:, -1] @ direction) - 1e-3
    danger = dd.Region(dd.Polyhedron([-direction], [-level]), steps=(steps, steps))
    report = dd.check(sets, unsafe=danger)
    found = report.counterexample
    assert report.verdict == "counterexample"
    assert found.signals[-1] @ direction >= level
    r, w = found.signals[:, 3:], np.vstack([found.noise, [0, 0]])
    again = signals(found.states[0], found.sensor_noise, r, found.added, w)
    np.testing.assert_allclose(found.signals, again, atol=1e-10)
    assert target.contains(r).all()
    assert not constant or np.ptp(r) == 0
    assert error.contains(found.sensor_noise).all()
    assert added.contains(found.added).all()
    np.testing.assert_allclose(sum(report.width_shares.values()), 1)


@pytest.mark.parametrize("library", ["scipy", "control"])
@pytest.mark.parametrize("takes", ["error", "output", "both"])
def test_a_state_space_controller_gives_the_exact_closed_loop(library, takes):
    rng = np.random.default_rng(1)
    fed = {"error": [[-1, 1]], "output": [[1, 0]], "both": [[0, 1], [1, 0]]}[takes]  # of (y, r)
    F, G, H, J = (rng.normal(size=s) / 3 for s in ((2, 2), (2, len(fed)), (1, 2), (1, len(fed))))
    if library == "scipy":
        system = scipy.signal.StateSpace(F, G, H, J, dt=0.1)
    else:
        system = pytest.importorskip("control").ss(F, G, H, J, True)
    options = {} if takes == "output" else {"reference": 0.7}
    law = dd.Controller.from_state_space(system, takes=takes, output="x1", start=[1, 2], **options)
    sets = dd.reach(dd.known_linear(*LAGS, NOISE), START, None, 15, controller=law)

    (A, B), (by_y, by_r), C = LAGS, np.hsplit(np.array(fed), 2), np.array([[1, 0]])
    closed = np.block([[A + B @ J @ by_y @ C, B @ H], [G @ by_y @ C, F]])
    noise = NOISE.cartesian_product(dd.Zonotope([0, 0]))
    whole = dd.known_linear(closed, np.vstack([B @ J, G]) @ by_r, noise)
    exact = dd.reach(whole, START.cartesian_product(dd.Zonotope([1, 2])), [0.7], 15)
    np.testing.assert_allclose(sets.bounds(), np.array(exact.bounds())[:, :, :2], atol=1e-9)


def test_a_state_space_pi_with_tracking_is_back_calculation():
    options = {"output": 0, "reference": 1, "upper": 1.1}
    system = scipy.signal.StateSpace([[1]], [[0.2]], [[1]], [[2]], dt=0.5)
    laws = [
        dd.Controller.from_state_space(system, tracking=[[0.25]], **options),
        dd.Controller.pid(
            2, 0.4, period=0.5, anti_windup="back-calculation", tracking_time=2, **options
        ),
    ]
    model = dd.known_linear(*LAGS, NOISE)
    first, second = (dd.reach(model, START, None, 30, controller=law).bounds() for law in laws)
    np.testing.assert_allclose(first, second, atol=1e-9)


def test_several_loops_with_their_own_limits():
    plant = np.array([[0.9, 0.05], [0.05, 0.85]]), np.diag([0.1, 0.2])
    pids = [Pid(2, 0, 0.2, 1, 0, 1, "limit", delay=1), Pid(1, 0.3, 0, 1, -1, 0.5, "limit", delay=3)]
    law = dd.Controller.pid(
        [2, 1], [0, 0.3], [0.2, 0], period=1, lower=[0, -1], upper=[1, 0.5],
        anti_windup="limit", delay=[1, 3], reference=[1, 0.7],
    )  # fmt: skip
    sets = dd.reach(dd.known_linear(*plant, NOISE), START, None, 30, controller=law)
    assert sets.signal_names[4:] == ("reference_x1", "reference_x2")
    rng = np.random.default_rng(0)

    def both(step, x):
        return [pid(step, y, r, 0) for pid, y, r in zip(pids, x, [1, 0.7], strict=True)]

    runs = [loops.run(plant, both, x, loops.extremes(NOISE, 31, rng))[0] for x in START.vertices()]
    loops.assert_holds(sets, runs, rng)
    assert widths(sets[30]).max() < 0.1


@pytest.mark.parametrize("kind", ["polynomial", "lipschitz"])
def test_a_nonlinear_model_under_feedback(kind):
    def plant(x, u):
        return 1.1 * x + 0.2 * x**2 + 0.5 * u

    rng, noise = np.random.default_rng(0), box(0, 0.002)
    x, u = rng.uniform(-1, 1, (2, 4000 if kind == "lipschitz" else 200, 1))
    data = dd.Trajectories.from_transitions(x, u, plant(x, u) + draw(noise, len(x), rng))
    if kind == "polynomial":
        model = dd.fit_polynomial(data, noise)
    else:
        model = dd.fit_lipschitz(data, noise, 1.6, local=True)
    sets = dd.reach(model, box(0.4, 0.1), None, 6, controller=dd.Controller(-2, -0.8, 0.8))
    states = [rng.uniform(0.3, 0.5, (200, 1))]
    for _ in range(6):
        applied = np.clip(-2 * states[-1], -0.8, 0.8)
        states.append(plant(states[-1], applied) + draw(noise, 200, rng, extreme=True))
    loops.assert_holds(sets, np.swapaxes(states, 0, 1), rng)
    assert widths(sets[6]) < (0.02 if kind == "polynomial" else 0.7)


def test_regions_on_inputs_and_the_reference():
    law = dd.Controller.pid(
        3, 0.5, period=1, lower=0, upper=2, anti_windup="limit", output=0, reference=1
    )
    sets = dd.reach(dd.known_linear(*LAGS, NOISE), box([0.3, 0], 0.2), None, 50, controller=law)

    def at_least(level):
        return dd.check(sets, unsafe=dd.Region(dd.Polyhedron([[-1]], [-level]), dims=[2]))

    assert at_least(2).counterexample.signals[-1, 2] == 2
    beyond = at_least(2.0001)
    assert beyond.verdict == "safe"
    assert "u1 >= 2.0001" in repr(beyond)
    assert all(proof.holds(sets.signals[proof.step]) for proof in beyond.certificates)
    lagging = dd.Polyhedron([[1, 0, 0, -1]], [-0.1])
    assert dd.check(sets, unsafe=lagging).step == 0
    settled = dd.check(sets, unsafe=dd.Region(lagging, steps=(45, 50)))
    assert settled.verdict == "safe"
    assert "x1 - reference <= -0.1" in repr(settled)
    with pytest.raises(dd.DDReachError, match="from 0 to 1"):
        dd.check(list(sets), unsafe=dd.Region(dd.Polyhedron([[-1]], [-2]), dims=[2]))


def test_a_constant_reference_is_tracked_where_a_jumping_one_is_not():
    def errors(constant):
        law = dd.Controller.pid(
            1, 0.3, period=1, output=0, reference=box(0, 1), constant_reference=constant
        )
        sets = dd.reach(dd.known_linear(*LAGS, NOISE), START, None, 80, 30, controller=law)
        return sets.signals[-1].support([1, 0, 0, -1])

    assert errors(True) < 0.05 < 2 < errors(False)


def test_estimates_and_unused_sensor_bounds_are_reported():
    law = dd.Controller(-0.1, sensor_noise=dd.Zonotope([0], [0.1], basis="empirical"))
    known = dd.known_linear([[0.5]], [[1]], box(0, 0.1))
    assert dd.reach(known, [0], None, 2, controller=law).basis == "empirical"
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=(2, 50))
    data = dd.Trajectories.from_transitions(x, u, x / 2 + u)
    model = dd.fit_linear(data, box(0, 0.01), measurement_noise=box(0, 0.01))
    assert "sensor_noise" in dd.reach(model, [0], None, 2, controller=dd.Controller(0)).warnings[0]
    assert not dd.reach(model, [0], None, 2, controller=law).warnings


@pytest.mark.parametrize("inputs", [None, [], box(0, 1)])
def test_no_steps(inputs):
    sets = dd.reach(
        dd.known_linear(*LAGS, NOISE), START, inputs, 0, controller=dd.Controller([9, 0])
    )
    assert dd.check(sets, unsafe=dd.Polyhedron([[0, 0, -1]], [-1])).counterexample.step == 0


def test_a_low_order_leaves_the_initial_set_as_it_is():
    model = dd.known_linear(np.eye(2) / 2, np.eye(2), box([0, 0], 0.01))
    diagonal = dd.Zonotope([0, 0], [[1, 0.1, 0.05], [1, -0.1, 0]])
    sets = dd.reach(model, diagonal, None, 3, 1, controller=dd.Controller(-np.eye(2) / 10))
    assert np.array_equal(sets[0].generators, diagonal.generators)
    # x1 − x2 starts below 0.25 and shrinks, but is 2 in a corner of the box around the start.
    assert dd.check(sets, unsafe=dd.Polyhedron([[-1, 1]], [-1])).counterexample is None


def test_an_overflow_keeps_the_steps_before():
    with pytest.raises(dd.SetOverflowError) as error:
        dd.reach(dd.known_linear(*LAGS, NOISE), START, None, 99, controller=dd.Controller([0, 1e9]))
    assert 10 < len(error.value.sets) == len(error.value.sets.signals) < 30


def test_a_model_that_only_steps_is_refused_by_name():
    class Opaque(dd.Model):
        state_dim = input_dim = 1

        def step(self, states, inputs):
            return states + inputs

    with pytest.raises(dd.DDReachError, match=r"A controller needs .* Opaque has no `enclose`"):
        dd.reach(Opaque(), [0], None, 0, controller=dd.Controller(-1))
    with pytest.raises(dd.DDReachError, match=r"`linearize` needs .* Opaque"):
        dd.linearize(Opaque(), [0], [0])


CONTINUOUS = scipy.signal.StateSpace([[1]], [[1]], [[1]], [[0]])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PENDULUM_GAIN, "must be a Controller"),
        (lambda: CONTINUOUS, "from_state_space"),
        (lambda: dd.Controller(CONTINUOUS), "from_state_space"),
        (lambda: dd.Controller.from_state_space(CONTINUOUS), "discrete time"),
        (lambda: dd.Controller.from_state_space(scipy.signal.dlti([1], [1, 0])), "to_ss"),
        (lambda: dd.Controller([[1], [1]]), "drives 2 inputs"),
        (lambda: dd.Controller([]), "empty"),
        (lambda: dd.Controller([1, np.nan]), "NaN"),
        (lambda: dd.Controller(1), "which it measures"),
        (lambda: dd.Controller(1, output="T"), "'x1', 'x2'"),
        (lambda: dd.Controller(1, output=2), "0 to 1"),
        (lambda: dd.Controller(1, output=[1, 0]), "be a matrix"),
        (lambda: dd.Controller(1, output=[[1, 0, 0]]), "a column for each"),
        (lambda: dd.Controller([1, 1], 1, -1), "must not be above"),
        (lambda: dd.Controller([1, 1], [0, 0]), "`lower` must have shape"),
        (lambda: dd.Controller([1, 1], delay=0.5), "whole number"),
        (lambda: dd.Controller([1, 1], delay=10**9), "beyond the limit"),
        (lambda: dd.Controller([1, 1], delay=[1, 1]), "one number or 1"),
        (lambda: dd.Controller([1, 1], pending=0), "without a `delay`"),
        (lambda: dd.Controller([1, 1], 0, 1, delay=1, pending=2), "within the limits"),
        (lambda: dd.Controller([1, 1], start=0), "no state"),
        (lambda: dd.Controller([1, 1], sensor_noise=0.1), "must be a Zonotope"),
        (lambda: dd.Controller([1, 1], reference=[1, 2, 3]), "`reference` must have shape"),
        (lambda: dd.Controller([1, 1], reference={3: [0, 0]}), "at step 0"),
        (lambda: dd.Controller([1, 1], constant_reference=True), "one set"),
        (lambda: dd.Controller.pid(1, 1, period=1, upper=1), "depends on `anti_windup`"),
        (lambda: dd.Controller.pid(1, 1, period=1, anti_windup="clamp"), "'conditional'"),
        (lambda: dd.Controller.pid(1, 1, period=1, tracking_time=1), "no effect"),
        (lambda: dd.Controller.pid(1, 1, period=0), "above 0"),
        (lambda: dd.Controller.pid([1, 1], [1, 1, 1], period=1), "shapes"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(dd.DDReachError, match=words):
        dd.reach(dd.known_linear(*LAGS, NOISE), START, None, 1, controller=make())


@pytest.mark.parametrize("again", [copy.deepcopy, lambda law: pickle.loads(pickle.dumps(law))])
def test_a_controller_cannot_be_changed(again):
    gain = np.ones((1, 2))
    law = again(dd.Controller(gain, upper=1))
    assert gain.flags.writeable
    assert not (law.upper.flags.writeable)
    assert not (law.law.command.flags.writeable)
    with pytest.raises(AttributeError):
        law.upper = None
