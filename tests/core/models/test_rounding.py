"""Whatever the rounding of a log could hide widens the sets, or is refused as a short rank.

The true numbers are fractions. The log is off by nearly all that is allowed, in the direction
that feigns the most excitation, and the sets must hold all that fits the true numbers.
"""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import event, given
from hypothesis import strategies as st

import ddreach as dd
from support import seeds
from support.rational import fractions, logged, successor_range
from support.systems import METHODS, box, widths

NONE = dd.Zonotope([0])
pairs = dd.Trajectories.from_transitions

noises = st.sampled_from([0, 1e-13, 1e-8, 1e-2])
centers = st.sampled_from([0, 300, 101325])
# Up to about this many times the rounding of the log excite its weakest direction.
excitations = st.sampled_from([0, 3, 300, 1e3, 1e4, 1e6, 1e12])


def monomials(z, degree):
    terms = itertools.combinations_with_replacement(range(z.shape[1] + 1), degree)
    padded = np.column_stack([z, fractions(np.ones(len(z)))])
    return np.column_stack([padded[:, list(term)].prod(axis=1) for term in terms])


def closed_loop(rng, center, excitation, noise, law, count=12):
    """Return true x, u, x⁺, and signs of errors. The input follows ``law``, but for a dither."""
    d = fractions(rng.uniform(-1, 1, count))
    dither = rng.choice([-1.0, 1], count)
    u = law(d) + fractions(dither * excitation * 1e-14 * (center + 1))
    gain = Fraction(10 ** int(rng.integers(0, 9)))
    w = fractions(noise * rng.choice([-1, 1, 0], count) * rng.integers(2))
    return center + d, u, center + d / 2 + gain * (u - law(d)) + w, dither * rng.choice([-1, 1])


def assert_holds(fit, point, exact):
    try:
        model = fit()
    except dd.RankError:
        event("refused")
        return
    assert exact is not None, "the true numbers do not determine the model"
    following = model.step(point[:1], point[1:])
    radius = np.abs(fractions(following.generators)).sum()
    assert Fraction(following.center[0]) - radius <= exact[0]
    assert Fraction(following.center[0]) + radius >= exact[1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shift", ["offset", "bias", "sensor"])
@given(seed=seeds, center=centers, excitation=excitations, noise=noises)
def test_linear_models(method, shift, seed, center, excitation, noise):
    rng = np.random.default_rng(seed)
    x, u, y, signs = closed_loop(rng, center, excitation, noise, lambda d: -d)
    sensor = 1e-15 * excitation if shift == "sensor" else 0
    errors = fractions(sensor * signs)
    data = pairs(logged(x + errors, signs), logged(u, signs), logged(y - errors, -signs))
    if shift == "offset":
        point, options = np.array([center + 0.5, 1]), {"offset": True}
        features, at = monomials(np.c_[x, u], 1), monomials(fractions([point]), 1)[0]
    else:
        point, options = np.array([0.5, 1]), {"measurement_noise": box(center, sensor)}
        features, at, y = np.c_[x - center, u], fractions(point), y - center
    exact = successor_range(features, y, noise, at)
    assert_holds(lambda: dd.fit_linear(data, box(0, noise), method, **options), point, exact)


@given(seed=seeds, center=centers, excitation=excitations, noise=noises)
def test_polynomial_models(seed, center, excitation, noise):
    rng = np.random.default_rng(seed)
    x, u, y, signs = closed_loop(rng, center, excitation, noise, lambda d: d * d)
    slopes = np.sign((x - center).astype(float))
    data = pairs(logged(x, -signs * slopes), logged(u, signs), logged(y, -signs))
    point = np.array([center + 0.0, 1])
    at = monomials(fractions([point]), 2)[0]
    exact = successor_range(monomials(np.c_[x, u], 2), y, noise, at)
    assert_holds(lambda: dd.fit_polynomial(data, box(0, noise), 2), point, exact)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gap", [5e-12, 5e-11, 5e-9])
def test_rounding_acts_through_coefficients_that_the_fit_does_not_show(method, gap):
    s, c, x = np.array([1, -1] * 4), np.array([1, 1, -1, -1] * 2), np.repeat([1.0, -1], 4)
    u = np.c_[c + s * gap, c - s * gap]
    data, point = pairs(x, u + np.c_[s, -s] * 1.39e-14, 0 * x), np.array([0, 1e-7, 0])
    exact = successor_range(fractions(np.c_[x, u]), fractions(0 * x), 1, fractions(point))
    upper = dd.fit_linear(data, box(0, 1), method).step([0], point[1:]).bounds()[1][0]
    assert exact[1] <= upper <= 1.05 * exact[1]


def test_a_refusal_names_the_columns_that_only_rounding_tells_apart():
    x = np.random.default_rng(0).uniform(-1, 1, 60)
    data = pairs(x + 1e6, np.c_[-x, np.sin(9 * x)], x / 2 + 1e6)
    with pytest.raises(dd.RankError, match="'x1', input 'u1' are .* up to the rounding of the log"):
        dd.fit_linear(data, NONE, measurement_noise=dd.Zonotope([1e6]))


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("kind", [*METHODS, 2, 3])
def test_a_pressure_log_is_as_good_as_a_centred_one(kind, noise):
    rng = np.random.default_rng(0)
    d, u = rng.uniform(-1, 1, (2, 200))
    y = d / 2 + u + noise * rng.uniform(-1, 1, 200)

    def width(center):
        data, bound = pairs(center + d, u, center + y), box(0, noise)
        if kind in METHODS:
            return widths(dd.fit_linear(data, bound, kind, True).step([center], [0.5]))[0]
        return widths(dd.fit_polynomial(data, bound, kind).step([center], [0.5]))[0]

    assert width(101325) == pytest.approx(width(0), rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("options", [{}, {"local": True}, {"covering_radius": 0}])
@pytest.mark.parametrize("slope", [1, 1000])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_lipschitz_constant_acts_on_the_rounding_of_the_samples(options, slope, side):
    u = 10**6 + fractions(np.random.default_rng(0).uniform(0, 1, 200))
    signs = np.resize([side, -side], 200)
    values = (slope * (u - 10**6)).astype(float)
    dd.fit_lipschitz(pairs(np.zeros(200), logged(u, signs), values), NONE, slope, **options)

    # One sample shows no slope at all, so only the constant can cover its rounding.
    seen = logged(u[:1], side)
    model = dd.fit_lipschitz(pairs([0], seen, values[:1]), NONE, slope, **options)
    lower, upper = model.step([0], seen).bounds()
    assert lower[0] <= slope * (Fraction(seen[0]) - 10**6) <= upper[0] < lower[0] + slope * 1e-7


@pytest.mark.parametrize("unit", [1e-290, 1e-170, 1e-155, 1e140])
@pytest.mark.parametrize("options", [{}, {"local": True}, {"lipschitz": "estimate"}])
def test_lipschitz_sets_do_not_depend_on_the_unit(unit, options):
    x = np.linspace(0, 1, 40)

    def bounds(k):
        data = pairs(k * x, None, k * np.sin(3 * x) / 3)
        model = dd.fit_lipschitz(data, NONE, **{"lipschitz": 1} | options)
        return np.array(model.step([2 * k], None).bounds()) / k

    np.testing.assert_allclose(bounds(unit), bounds(1), rtol=1e-9)


def test_a_tiny_distance_from_samples_at_the_origin_counts():
    model = dd.fit_lipschitz(pairs([0], None, [0]), NONE, 1)
    assert model.step([1e-170], None).bounds()[1][0] >= 1e-170
