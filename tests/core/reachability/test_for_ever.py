import math
from dataclasses import replace

import numpy as np
import pytest

import ddreach as dd
from support import loops
from support.loops import LAGS, OSCILLATOR, PENDULUM, PENDULUM_GAIN, Pid
from support.systems import box, draw, widths


def scalar(factor, noise=0.0, offset=0.0):
    return dd.known_linear([[factor]], None, box(offset, noise))


def above(level, **options):
    return dd.Region(dd.Polyhedron([[-1]], [-level]), dims=[0], **options)


def unrolled(sets, members, count):
    """Return the set of each of so many steps."""
    first = sets.repeats_from
    return (list(members[:first]) + list(members[first:]) * count)[:count]


def test_a_known_loop_against_the_geometric_series():
    sets = dd.reach(scalar(0.9, 0.1), [5], None, math.inf)
    lower, upper = sets[sets.repeats_from :].bounds()
    assert -1.02 < lower.min() <= -1
    assert 1 <= upper.max() < 1.02
    assert sets.proof.holds()
    report = dd.check(sets, unsafe=[above(5.1), above(1.02, steps=(80, math.inf))])
    assert report.verdict == "safe"
    assert report.proof is sets.proof
    assert "Proved for all time" in repr(report)
    assert "from step 80 on" in repr(report)
    assert "returns strictly into itself" in " ".join(repr(report).split())
    for first, last in (2000, math.inf), (2000, 2000):
        assert dd.check(sets, unsafe=above(0.999, steps=(first, last))).counterexample.step == 2000
    assert dd.check(sets, unsafe=above(0.999, steps=(10**9, 10**9))).verdict == "inconclusive"


def test_a_region_for_late_steps_meets_the_set_of_each_phase():
    """A quarter turn with a kick gives a box no early return, so the proof has a period."""
    turn = 0.97 * np.array([[np.cos(0.8), -np.sin(0.8)], [np.sin(0.8), np.cos(0.8)]])
    sets = dd.reach(dd.known_linear(turn, None, box([0, 0], 0.01)), [1, 0], None, math.inf)
    assert sets.proof.period > 1
    for step in range(5000, 5000 + sets.proof.period):
        (proof,) = dd.check(sets, unsafe=above(9, steps=(step, step))).certificates
        assert proof.step >= sets.repeats_from
        assert (step - proof.step) % sets.proof.period == 0


def test_the_oscillator_repeats_about_as_tightly_as_it_settles():
    model = loops.fitted(OSCILLATOR, runs=1, length=60, noise=0.01)
    start, inputs = box([1, 0], 0.02), box(0.5, 0.05)
    sets = dd.reach(model, start, inputs, math.inf, 30)
    lower, upper = sets[sets.repeats_from :].bounds()
    settled = dd.reach(model, start, inputs, 600, 30)[600]
    assert (upper.max(axis=0) - lower.min(axis=0) <= 1.05 * widths(settled)).all()
    # The worst noise and inputs for the first state after 3000 steps, from the costates.
    A, B = OSCILLATOR
    costates = np.array([np.linalg.matrix_power(A, k)[0] for k in reversed(range(3000))])
    pushes, noise = 0.5 + 0.05 * np.sign(costates @ B), 0.012 * np.sign(costates)
    states = loops.run(OSCILLATOR, lambda k, _: pushes[k], [1, 0], noise)[0]
    loops.assert_holds(unrolled(sets, sets, 3000), [states], np.random.default_rng(0))


def test_an_unstable_plant_under_a_limited_controller():
    model, start = loops.fitted(PENDULUM), box([0.1, 0], 0.02)
    limits = dd.Polyhedron.from_bounds([-1, -1], [1, 1])

    def verdict(limit):
        law = dd.Controller(PENDULUM_GAIN, -limit, limit)
        return dd.check(dd.reach(model, start, None, math.inf, 10, controller=law), safe=limits)

    assert verdict(0.7).verdict == "safe"
    assert verdict(0.3).verdict == "counterexample"


@pytest.mark.parametrize("anti_windup", ["back-calculation", "conditional", "limit", "none"])
@pytest.mark.parametrize("constant", [False, True])
def test_a_pid_for_ever_holds_long_extreme_runs(anti_windup, constant):
    pid = Pid(1, 0.2, 0.1, 1, 0, 1.3, anti_windup, delay=1)
    target, noise, error = box(0.9, 0.02), box([0, 0], 0.002), box(0, 0.01)
    reference = target if constant else {0: 0.2, 50: target}
    law = pid.controller(
        output=0, reference=reference, constant_reference=constant, sensor_noise=error
    )
    start = box([0, 0], 0.01)
    sets = dd.reach(dd.known_linear(*LAGS, noise), start, None, math.inf, 30, controller=law)
    assert sets.proof.holds()
    assert sets.proof.held == constant
    assert constant or sets.proof.step >= 50
    rng, runs = np.random.default_rng(0), []
    for x in draw(start, 8, rng, extreme=True):
        e, r, w = (loops.extremes(z, 400, rng) for z in (error, target, noise))
        r[: 400 if constant else 50] = r[0] if constant else 0.2
        run = loops.run(LAGS, lambda k, x, e=e, r=r: pid(k, x[0] + e[k, 0], r[k, 0], 0), x, w)
        runs.append(np.hstack([*run, r]))
    loops.assert_holds(unrolled(sets, sets.signals, 400), runs, rng)
    assert sets.signals[-1].support([1, 0, 0, -1]) < (0.05 if constant else 0.12)


@pytest.mark.parametrize(
    ("model", "why"),
    [
        (scalar(1, offset=1e-7), "drifting"),
        (scalar(1, offset=1e-17), "drifting"),
        (scalar(1 + 1e-9), "drifting"),
        (scalar(-1e3), "overflow"),
    ],
)
def test_without_a_proof_nothing_is_safe_for_ever(model, why):
    sets = dd.reach(model, [0.5], None, math.inf)
    assert sets.repeats_from is None
    assert sets.proof is None
    assert why in sets.no_proof
    report = dd.check(sets, unsafe=above(1e200))
    assert (report.verdict, report.step) == ("inconclusive", len(sets))
    assert why in repr(report)
    assert "for all time" not in repr(report)
    assert dd.check(sets, unsafe=above(1e200, steps=(0, len(sets)))).verdict == "inconclusive"
    assert dd.check(sets, unsafe=above(1e200, steps=(0, 9))).verdict == "safe"


def test_without_a_proof_a_counterexample_is_sought():
    sets = dd.reach(scalar(1, offset=0.0021), [0], None, math.inf)
    assert dd.check(sets, unsafe=above(1)).counterexample.step == 477


def test_a_model_that_only_steps_needs_no_enclosure():
    class Halving(dd.Model):
        state_dim = 1

        def step(self, states, inputs):
            return 0.5 * states + box(0, 1)

    sets = dd.reach(Halving(), [9], None, np.inf)
    assert sets.basis == "empirical"
    assert 2 <= sets[-1].bounds()[1] < 2.05
    assert sets.repeats_from


def test_a_polynomial_model_is_proved_only_inside_its_basin():
    rng, noise = np.random.default_rng(0), box(0, 0.001)
    x = rng.uniform(-2, 2, (100, 1))
    data = dd.Trajectories.from_transitions(x, None, x / 2 + x**2 + draw(noise, 100, rng))
    model = dd.fit_polynomial(data, noise)
    assert dd.reach(model, box(0.3, 0.1), None, math.inf).proof.holds()
    assert "overflow" in dd.reach(model, box(0.45, 0.06), None, math.inf).no_proof


def test_the_inclusion_is_strict_and_exact():
    sets = dd.reach(scalar(0.5, 1), [0], None, math.inf)
    proof, unit = sets.proof, box(0, 1)
    assert not replace(proof, image=proof.box).holds()
    # In floating point, this reach adds up to less than 1.
    hidden = dd.Zonotope([0], [[1 - 2**-53, *[2**-55] * 4]])
    assert not replace(proof, box=unit, entry=0.5 * unit, image=hidden).holds()
    assert not replace(proof, entry=2 * proof.box).holds()
    for members, claimed in (sets[:-1], proof), (list(sets), replace(proof, image=proof.box)):
        with pytest.raises(dd.DDReachError, match="`proof` does not hold"):
            dd.ReachSets(members, proof=claimed)


def test_refusals():
    model = dd.known_linear([[0.5]], [[1]], box(0, 1))
    with pytest.raises(dd.DDReachError, match="not a plan"):
        dd.reach(model, [0], [1, 2, 3], math.inf)
    for steps in (-math.inf, math.nan, 3.0, "inf"):
        with pytest.raises(
            dd.DDReachError, match="`steps` must be a (whole number|number without)"
        ):
            dd.reach(model, [0], [0], steps)
    with pytest.raises(dd.DDReachError, match="the sets end at step 3"):
        dd.check(dd.reach(model, [0], [0], 3), unsafe=above(9, steps=(0, math.inf)))
