"""Smooth models, against true systems that attain their bounds, SciPy and exact fractions."""

import math
import pickle
import re
from fractions import Fraction
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import ddreach as dd
from ddreach.models.smooth import slabs
from support.rational import ends, fractions, logged
from support.systems import box

pairs = dd.Trajectories.from_transitions
NONE = dd.Zonotope([0])
SWING = np.zeros((2, 3, 3))
SWING[1, 0, 0] = 0.2


def swing(x, u):
    return np.column_stack(
        [x[:, 0] + 0.1 * x[:, 1], 0.7 * x[:, 1] - 0.2 * np.sin(x[:, 0]) + 0.5 * u[:, 0]]
    )


def swing_log(count=1500, seed=0, noise=1e-3):
    rng = np.random.default_rng(seed)
    x, u = rng.uniform(-1.5, 1.5, (count, 2)), rng.uniform(-1, 1, (count, 1))
    return pairs(x, u, swing(x, u) + rng.uniform(-noise, noise, x.shape))


@cache
def swing_model():
    return dd.fit_smooth(swing_log(), box([0, 0], 1e-3), SWING)


def assert_holds(parts, offsets, successors):
    """Point by point, in exact arithmetic."""
    lower, upper = ends(parts.unknown + parts.noise + parts.center, parts.rounding)
    rest = successors - fractions(offsets) @ fractions(parts.slope).T
    assert (lower <= rest).all()
    assert (rest <= upper).all()


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("radius", [0, 0.5, 4])
def test_a_parabola_with_noise_at_its_corners_is_held_and_attained(sign, radius):
    """The log shows ±(x² + w) at ±1, so f(0) may be as far as 1 + w from the chord."""
    x = np.array([-1.0, 1.0])
    model = dd.fit_smooth(pairs(x, None, sign * (x**2 + 0.25)), box(0, 0.25), 2)
    parts, points = model.enclose(box(0, radius)), np.array([[-radius], [0], [radius]])
    for noise in (-0.25, 0.25):
        assert_holds(parts, points, fractions(sign * points**2 + noise))
    assert parts.unknown.bounds()[1] == pytest.approx(1.25 * (1 + radius) + radius**2)


def test_a_slope_that_the_noise_hides_is_held():
    model = dd.fit_smooth(pairs([-1, 1], None, [0, 0]), box(0, 1), 0)
    assert_holds(model.enclose(box(0, 9)), [[9]], 10)


def test_the_remainder_over_a_wide_set_is_held():
    x = np.linspace(-0.01, 0.01, 5)
    model = dd.fit_smooth(pairs(x, None, x**2), NONE, 2)
    assert_holds(model.enclose(box(0, 3)), [[3]], 9)


@pytest.mark.parametrize("seed", range(4))
def test_saddles_that_attain_every_entry_are_held_point_by_point(seed):
    rng = np.random.default_rng(seed)
    half = rng.integers(-4, 5, (2, 3, 3)) * (rng.random((2, 3, 3)) < 0.5) / 4
    hessians, units = half + half.swapaxes(1, 2), 2.0 ** rng.integers(-20, 20, 3)

    def f(z):
        return np.einsum("sj,ijk,sk->si", z, hessians, z) / 2 + z[:, 1:]

    noise = dd.Zonotope([0.5, 0], np.array([[1, 1], [-1, 2]]) / 512)
    corners = noise.center + rng.choice([-1, 1], (400, 2)) @ noise.generators.T
    z = rng.integers(-64, 65, (400, 3)) / 64
    data = pairs(z[:, :2] * units[:2], z[:, 2:] * units[2], f(z) + corners)
    model = dd.fit_smooth(data, noise, abs(hessians) / np.outer(units, units))
    for size in (0, 1 / 64, 1):
        center, generators = rng.integers(-6, 7, 3) / 4, size * rng.integers(-2, 3, (3, 4))
        parts = model.enclose(dd.Zonotope(center * units, generators * units[:, None]))
        offsets = rng.choice([-1, 0, 1], (40, 4)) @ generators.T
        assert_holds(parts, offsets * units, fractions(f(center + offsets) + corners[:40]))


@pytest.mark.parametrize("side", [-1, 1])
def test_the_rounding_of_the_log_is_allowed_for(side):
    x = fractions([[1e6], [1e6 + 1]])
    model = dd.fit_smooth(pairs([0, 1], None, logged(x, side)), NONE, 0)
    assert_holds(model.enclose(NONE), [[0]], 10**6)
    model = dd.fit_smooth(pairs(logged(x, side), None, [0, 1]), NONE, 0)
    assert_holds(model.enclose(dd.Zonotope([1e6])), [[0]], 0)


@pytest.mark.parametrize("side", [-1, 1])
def test_the_rounding_of_the_log_also_acts_through_a_slope_that_the_noise_hides(side):
    x = fractions([[1e6], [1e6 + 1]])
    model = dd.fit_smooth(pairs(logged(x, side), None, [0, 0]), box(0, 1), 0)
    assert_holds(model.enclose(dd.Zonotope([1e6 + 9])), [[0]], 18)


def random_slabs(seed, count=3, samples=60, size=4):
    rng = np.random.default_rng(seed)
    normals = rng.normal(size=(count, samples, size)).round(seed % 2 * 9)  # ties, or none
    targets = normals @ rng.normal(size=size) + rng.uniform(-0.9, 0.9, (count, samples))
    return slabs.Slabs(normals, targets, np.zeros_like(normals))


def scipy_box(polytopes):
    def least(A, y, cost):
        return linprog(cost, np.vstack([A, -A]), np.r_[1 + y, 1 - y], bounds=(None, None)).fun

    costs = slabs.both_ways(polytopes.normals.shape[2])
    found = np.array([[least(A, y, c) for c in costs] for A, y in zip(*polytopes[:2], strict=True)])
    lower, upper = np.split(found, 2, axis=1)
    return lower, -upper


@pytest.mark.parametrize("seed", range(2))
def test_the_box_is_scipys_and_bad_multipliers_only_widen_it(seed):
    polytopes, rng = random_slabs(seed), np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        samples, multipliers, seems_empty = slabs.propose(polytopes, slabs.both_ways(4))
    lower, upper = scipy_box(polytopes)
    assert not seems_empty.any()
    found = slabs.checked_box(polytopes, samples, multipliers)
    assert np.allclose(found, (lower, upper), atol=1e-6)
    for spoilt in (0.9 * multipliers, multipliers * rng.uniform(0.99, 1.01, multipliers.shape)):
        low, high = slabs.checked_box(polytopes, samples, spoilt)
        assert (low <= lower).all()
        assert (high >= upper).all()
    assert np.isnan(slabs.checked_box(polytopes, samples, 0.1 * multipliers)).all()


def test_the_box_holds_for_every_normal_within_its_error():
    """With the true normal 0.9, θ reaches 11/0.9."""
    polytopes = slabs.Slabs(np.ones((1, 1, 1)), np.full((1, 1), 10.0), np.full((1, 1, 1), 0.1))
    upper = slabs.checked_box(polytopes, np.zeros((1, 2, 1), int), np.array([[[1.0], [-1.0]]]))[1]
    assert upper >= Fraction(110, 9)


def test_a_loop_holds_extreme_runs_tightly_and_is_proved_safe():
    gain, rng = np.array([[-0.8, -0.6]]), np.random.default_rng(1)
    sets = dd.reach(swing_model(), box([1, 0], 0.05), None, 12, controller=dd.Controller(gain))
    x = [1, 0] + 0.05 * rng.choice([-1, 1], (200, 2))
    pushes = 1e-3 * rng.choice([-1, 1], (200, 2))
    for reached in sets[1:]:
        x = swing(x, x @ gain.T) + pushes
        assert reached.contains(x).all()
    assert (np.ptp(sets[-1].bounds(), axis=0) < 1.25 * np.ptp(x, axis=0)).all()
    assert dd.check(sets, require="always(x2 >= -1)").verdict == "safe"
    assert sets.basis == "guaranteed"
    assert re.search("twice differentiable.*convex hull.*'u1' from", " ".join(sets.assumptions))


def test_it_serves_the_other_questions():
    model, other = swing_model(), swing_log(10, seed=1)
    assert dd.validate(model, other, 1).coverage == 1
    local = dd.linearize(model, box([0, 0], 1.5), box(0, 1))
    linear = other.x @ local.A.T + other.u @ local.B.T + local.offset
    assert local.noise.contains(other.x_next - linear).all()
    safe = dd.safe_starts(model, [0], 2, box([0, 0], 1), within=box([0, 0], 0.5))
    assert safe.contains([0.4, 0.4])


def test_a_contraction_is_safe_for_ever():
    x = np.linspace(-2, 2, 60)
    model = dd.fit_smooth(pairs(x, None, np.sin(x) / 4), box(0, 0.01), 0.25)
    sets = dd.reach(model, box(1, 0.1), None, math.inf)
    assert sets.proof.holds()
    assert 0.0133 < sets[-1].bounds()[1] < 0.04


def test_a_long_log_uses_near_samples_for_the_value_and_far_ones_for_the_slope():
    rng = np.random.default_rng(0)
    x = rng.uniform(-3, 3, 100_000)
    data = pairs(x, None, np.sin(x) + rng.uniform(-1e-2, 1e-2, len(x)))
    parts = dd.fit_smooth(data, box(0, 1.2e-2), 1).enclose(box(0.5, 0.05))
    assert_holds(parts, [[0.05]], Fraction(math.sin(0.55) + 1e-2))
    assert parts.unknown.bounds()[1] < 0.008


@pytest.mark.parametrize("curvature", [0, 1])
def test_a_log_that_mostly_rests_still_determines_the_slope(curvature):
    x = np.append(np.ones(5000), 2)
    parts = dd.fit_smooth(pairs(x, None, x / 2), NONE, curvature).enclose(box(1, 1))
    assert np.allclose([parts.slope[0], parts.unknown.bounds()[1]], [[0.5], [curvature]], atol=0.01)


def test_the_arguments_and_a_pickle_make_it_again():
    model, joint = swing_model(), box([1, 0, 0], 0.1)
    for again in (dd.fit_smooth(model.data, **model.arguments), pickle.loads(pickle.dumps(model))):
        assert (again.enclose(joint).slope == model.enclose(joint).slope).all()


def test_an_estimate_is_empirical_and_no_generous_curvature_hides_the_noise():
    model = dd.fit_smooth(swing_log(), "estimate", 100 * SWING)
    assert model.basis == "empirical"
    assert not model.warnings
    assert model.noise.bounds()[1] == pytest.approx([1.3e-3] * 2, rel=0.2)


def test_a_faulty_sample_is_named():
    data = swing_log()
    values = data.x_next.copy()
    values[777, 1] += 0.02
    faulty = pairs(data.x, data.u, values)
    with pytest.raises(dd.InconsistentDataError, match="'x2'.*transition 777"):
        dd.fit_smooth(faulty, box([0, 0], 1e-3), SWING)
    assert "transition 777" in dd.fit_smooth(faulty, "estimate", SWING).warnings[0]


def test_a_refusal_gives_the_factors_that_would_fit():
    """x² at −1, 0 and 1 needs curvature / 2 + 2 · noise ≥ 1, as seen from 0."""
    x = np.array([-1.0, 0, 1])
    with pytest.raises(dd.InconsistentDataError, match="'x1'") as refusal:
        dd.fit_smooth(pairs(x, None, x**2), box(0, 0.1), 0.4)
    factors = re.findall(r"factor of at least ([\d.]+)", str(refusal.value))
    assert list(map(float, factors)) == pytest.approx([4, 4], rel=0.01)


def test_a_step_refuses_an_empty_polytope(monkeypatch):
    monkeypatch.setattr(dd.models.SmoothModel, "_require_consistent", lambda self: None)
    x = np.linspace(-1, 1, 201)
    model = dd.fit_smooth(pairs(x, None, abs(x)), box(0, 1e-3), 1)
    with pytest.raises(dd.InconsistentDataError, match=r"the point \[0\] of a set"):
        dd.reach(model, [0], None, 1)


def test_a_set_far_from_the_log_overflows():
    with pytest.raises(dd.SetOverflowError):
        dd.reach(swing_model(), [1e100, 0], [0], 1)


def test_every_form_of_the_curvature_is_read_alike():
    data, noise, full = swing_log(60), box([0, 0], 1e-3), np.full((3, 3), 0.5)
    expected = np.array([0 * full, full])
    for form in ([0, 0.5], np.array([0, 0.5]), [0, full], {"x2": full, "x1": 0}, expected):
        assert (dd.fit_smooth(data, noise, form).curvature == expected).all()
    assert "matrix" in dd.fit_smooth(data, noise, 0.5).hints[0]
    one = pairs(data.x[:, 0], data.u, data.x[:, 0])
    matrix = dd.fit_smooth(one, NONE, [[1, 2], [2.001, 0]]).curvature
    assert matrix.tolist() == [[[1, 2.001], [2.001, 0]]]


@pytest.mark.parametrize(
    ("curvature", "message"),
    [
        (-1, "absolute values"),
        (np.nan, "NaN"),
        ([1, np.inf], "infinity"),
        (1e200, "Lower it"),
        ("estimate", "must be numbers"),
        (None, "must be numbers"),
        (True, "must be numbers"),
        ([1, 2, 3], "an entry for each"),
        (np.ones((3, 3)), "an entry for each"),
        (np.ones((2, 3)), "3 × 3 matrix"),
        (np.ones((2, 2, 2)), "3 × 3 matrix"),
        ({"x1": 1}, "name each"),
        ([0, np.triu(np.ones((3, 3)))], "'x2' must be symmetric"),
    ],
)
def test_a_bad_curvature_is_refused(curvature, message):
    with pytest.raises(dd.DDReachError, match=message):
        dd.fit_smooth(swing_log(60), box([0, 0], 1e-3), curvature)


def test_the_assumptions_name_a_few_entries_and_the_zeros():
    said = "within ±0.2 for the next 'x2', by 'x1' and 'x1'. All others are 0."
    assert said in " ".join(swing_model().assumptions)
    full = dd.fit_smooth(swing_log(60), box([0, 0], 1e-3), SWING + 0.1)
    assert "the largest are ±[0.1, 0.3], by state." in " ".join(full.assumptions)


def test_labels_in_another_order_are_refused():
    """By position, the curvature of x1 would be taken for that of u1."""
    data, noise, names = swing_log(60), box([0, 0], 1e-3), ["x1", "x2", "u1"]
    table = pd.DataFrame(SWING[1], index=names, columns=names)
    assert (dd.fit_smooth(data, noise, [0, table]).curvature == SWING).all()
    swapped = table.iloc[::-1, ::-1]
    for entry in (swapped, table[::-1], swapped[::-1], [swapped[name] for name in swapped]):
        with pytest.raises(dd.DDReachError, match="in the order x1, x2, u1"):
            dd.fit_smooth(data, noise, [0, entry])


def test_an_input_that_never_varied_is_refused():
    data = swing_log(60)
    with pytest.raises(dd.RankError, match="u1"):
        dd.fit_smooth(pairs(data.x, 0 * data.u, data.x_next), box([0, 0], 1), 1)
