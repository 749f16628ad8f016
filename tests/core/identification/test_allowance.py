"""Each term of the allowance for rounding, against exact fractions and sloppy least squares."""

from fractions import Fraction

import numpy as np
import pytest

import ddreach as dd
from ddreach.identification.least_squares import allowance, regression
from ddreach.identification.sensor import denoising, measurement, narrowing
from ddreach.tolerances import LOGGED
from support.rational import ends, fractions, logged, solved
from support.systems import METHODS, box

pairs = dd.Trajectories.from_transitions

# With x⁺ = 0 and noise within ±1, exactly the models x⁺ = a x with |a| <= 1 fit.
SIGNS = np.resize([1.0, -1.0], 8)
STILL = pairs(SIGNS, None, 0 * SIGNS)


def sloppy_whitening(monkeypatch, factor):
    honest = regression.whitening
    monkeypatch.setattr(regression, "whitening", lambda *given: factor * honest(*given))


def assert_holds_the_steepest_models(model):
    lower, upper = model.step([100], None).bounds()
    assert lower[0] <= -101
    assert upper[0] >= 101
    assert model.matrix_zonotope().contains([[1]])
    assert model.matrix_zonotope().contains([[-1]])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("off", [0, 0.5, 3])
@pytest.mark.parametrize("data", [STILL, pairs(np.eye(400)[0], None, np.zeros(400))])
def test_a_fit_that_misses_least_squares_only_widens_the_sets(monkeypatch, method, off, data):
    monkeypatch.setattr(regression.Regression, "_least_squares", lambda *_: np.array([[off]]))
    assert_holds_the_steepest_models(dd.fit_linear(data, box(0, 1), method))


@pytest.mark.parametrize("method", METHODS)
def test_a_sloppy_whitening_only_widens_the_sets(monkeypatch, method):
    sloppy_whitening(monkeypatch, 0.98)
    assert_holds_the_steepest_models(dd.fit_linear(STILL, box(0, 1), method))


def test_a_whitening_that_is_far_off_is_refused(monkeypatch):
    sloppy_whitening(monkeypatch, 0.5)
    with pytest.raises(dd.RankError):
        dd.fit_linear(STILL, box(0, 1))


def test_the_defect_of_a_whitening_is_bounded_beyond_its_own_rounding():
    for row in np.random.default_rng(0).normal(size=(20, 1, 7)):
        white, nothing = row / np.sqrt(np.mean(row**2)), np.zeros(1)
        found = allowance.allowance(white, 0 * white, nothing, nothing)
        assert abs((fractions(white) ** 2).sum() / 7 - 1) <= found.whitening_error


def weakly_excited():
    """Return a fit, and its true slope and whitened row, which is far from least squares.

    Rounding feigns more excitation where the noise is +1, and less where it is −1.
    """
    side, w = np.resize([1, -1], 40), np.repeat([1, -1], [38, 2])
    x, slope = 1 + fractions(2e-12 * side), Fraction(-0.9 / 2e-12)
    data = pairs(logged(x, side * w), None, (slope * (x - 1) + side * w).astype(float))
    model = dd.fit_linear(data, box(0, 1), offset=True)
    consistent = model._models.consistent
    change = np.array([slope, -slope]) - fractions(consistent.regression.theta[0])
    row = solved(fractions(consistent.regression.whiten.T), change).astype(float)
    return model, slope, row / consistent.axes[0]


def test_a_true_model_far_from_least_squares_is_kept_despite_the_rounding_of_the_log():
    model, slope, row = weakly_excited()
    point = 1 + 2e-9
    lower, upper = ends(model.step([point], None))
    assert lower <= slope * (Fraction(point) - 1) - 1
    assert upper >= slope * (Fraction(point) - 1) + 1
    assert (np.array([row, -row]) <= model._models._rows.extents(0, np.eye(2))).all()


def test_windows_allow_for_all_that_noise_and_rounding_add_in_a_step(monkeypatch):
    model, _, row = weakly_excited()
    consistent, allowed = model._models.consistent, []
    monkeypatch.setattr(narrowing, "_MOSTLY_NOISE", np.inf)
    monkeypatch.setattr(narrowing, "_narrow_row", lambda *given: allowed.append(given[-1]))
    narrowing.narrow(consistent, np.ones((1, 1)), np.zeros((1, 1)), np.array([40]))
    assert np.abs(consistent.residuals - row @ consistent.regression.white).max() <= allowed[0]


def test_the_ball_and_theorem_2_hold_under_a_sloppy_whitening_on_their_own(monkeypatch):
    sloppy_whitening(monkeypatch, 0.98)
    models = dd.fit_linear(STILL, box(0, 1))._models
    assert models._rows.balls[0] * 0.98 >= 1
    assert models._theorem_2(np.array([[0.98]])) >= 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("offset", [False, True])
def test_the_rounding_of_both_ends_of_a_transition_may_flatten_the_slope(method, offset):
    x = fractions(SIGNS)
    data = pairs(logged(x, SIGNS), None, logged(x, -SIGNS))
    model = dd.fit_linear(data, box(0, 0), method, offset)
    parts = model.enclose(dd.Zonotope([1024]))
    assert ends(parts.unknown + parts.center, parts.rounding)[1] >= 1024
    assert model.matrix_zonotope().interval_matrix().upper[0, 0] >= 1
    # A refit under a sensor's errors v encloses v⁺ − A v by these models.
    assert ends(measurement._narrower_bound(model._models, box(0, 0), np.ones((1, 1))))[1] >= 2


@pytest.mark.parametrize("method", METHODS)
def test_a_step_bounds_the_rounding_of_adding_up_the_noise(method):
    parts = dd.fit_linear(STILL, dd.Zonotope([0], [[0.1, 0.7]]), method).enclose(dd.Zonotope([0]))
    assert ends(parts.noise + parts.unknown, parts.rounding)[1] >= Fraction(0.1) + Fraction(0.7)


def test_the_error_of_a_logged_number_survives_a_shift_and_a_scaling():
    rng = np.random.default_rng(0)
    seen, shift, scale = rng.uniform(1, 2, (3, 50)) * [[1], [0.1], [1]]
    true = fractions(seen) * (1 + Fraction(LOGGED))
    missed = fractions((seen - shift) / scale) * fractions(scale) - (true - fractions(shift))
    assert (np.abs(missed) <= allowance.logged_error(seen)).all()


def test_a_subnormal_number_is_logged_with_an_error_too():
    true = Fraction(1, 10**320)
    assert abs(true - Fraction(float(true))) <= float(allowance.logged_error(float(true)))


@pytest.mark.parametrize("error", [0, 0.01])
def test_the_error_of_a_monomial(error):
    x, y = np.random.default_rng(0).uniform(0.9, 1, (2, 30))
    true = (fractions(x) + Fraction(error)) ** 2 * (fractions(y) + Fraction(error))
    x[0], y[0], true[0] = 1, 1, (1 + Fraction(error)) ** 3
    (bound,) = allowance.monomial_error(np.full(2, error), np.array([[2, 1]]))
    assert (np.abs(true - fractions(x * x * y)) <= bound).all()


@pytest.mark.parametrize("errors", [(0, 0), (1e-6, 0), (0, 1e-6)])
def test_the_error_of_a_residual_and_of_a_whitened_feature(errors):
    rng = np.random.default_rng(0)
    matrix, z, y = rng.uniform(0, 1, (2, 2)), rng.uniform(0, 1, (2, 20)), rng.uniform(0, 1, (2, 20))
    true = fractions(matrix) @ (fractions(z) + Fraction(errors[0]))
    sizes, in_z, in_y = np.ones(2), np.full(2, errors[0]), np.full(2, errors[1])
    missed = np.abs(fractions(y) - Fraction(errors[1]) - true - fractions(y - matrix @ z))
    assert (allowance.residual_error(matrix, (sizes, sizes), (in_z, in_y)) >= missed.T).all()
    missed = np.abs(true - fractions(matrix @ z))
    assert (allowance.white_feature_error(matrix, sizes, in_z) >= missed.T).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_step_bounds_its_own_rounding(monkeypatch, method):
    """This log is exact and so is its fit, so the allowance for them must not do that work."""
    monkeypatch.setattr(regression, "allowance", lambda *_: (np.zeros(1), 0.0))
    model = dd.fit_linear(pairs(SIGNS[:4], None, 0.1 * SIGNS[:4]), box(0, 0), method)
    parts = model.enclose(dd.Zonotope([1 / 3]))
    lower, upper = ends(parts.unknown + parts.center, parts.rounding)
    assert lower <= Fraction(0.1) * Fraction(1 / 3) <= upper


def test_a_matrix_zonotope_bounds_its_own_rounding(monkeypatch):
    """The log is exact again, and the middle of the slopes that fit lies between two doubles."""
    monkeypatch.setattr(regression, "allowance", lambda *_: (np.zeros(1), 0.0))
    y, noise = 1 + np.array([0, 0, 0, 2.0**-52]), 2.0**-50
    models = dd.fit_linear(pairs(np.ones(4), None, y), box(0, noise)).matrix_zonotope()
    lower, upper = ends(dd.Zonotope(models.center[0], models.generators.ravel()))
    assert lower <= y.max() - noise
    assert upper >= y.min() + noise


@pytest.mark.parametrize("shifted", ["noise", "sensor", "polynomial"])
def test_a_shift_carries_the_rounding_of_the_number_before_it(shifted):
    """The true successors lie on the noise's centre, and the log is off with the state."""
    center, x = 10**6, fractions(SIGNS)
    data = pairs(SIGNS, None, logged(center + 0 * x, SIGNS))
    if shifted == "polynomial":
        model, expected = dd.fit_polynomial(data, box(center, 0), 1), center
    elif shifted == "noise":
        model, expected = dd.fit_linear(data, box(center, 0)), center
    else:
        data = pairs(center + SIGNS, None, data.x_next)
        model, expected = dd.fit_linear(data, box(0, 0), measurement_noise=box(center, 0)), 0
    lower, upper = ends(model.step([1000], None))
    assert lower <= expected <= upper


def misleading_log(slope, noise, sensor):
    """Return a log whose errors all flatten the slope, and the size of those errors together."""
    together = Fraction(noise) + Fraction(sensor) * (1 + slope)
    return pairs(SIGNS, None, logged((slope - together) * fractions(SIGNS), -SIGNS)), together


@pytest.mark.parametrize(("sensor", "whitening"), [(1e-20, 1), (1e-3, 1), (0.2, 1), (0.2, 0.98)])
def test_the_first_bound_on_the_errors_of_a_sensor_holds_the_worst(monkeypatch, sensor, whitening):
    sloppy_whitening(monkeypatch, whitening)
    data, together = misleading_log(1, 0.001, sensor)
    fit = regression.Regression(data.x.T.copy(), data.x_next.T.copy(), ["x"])
    bound = measurement.residual_bound(fit, box(0, 0.001), np.array([[sensor]]), None)
    assert together <= ends(bound)[1] <= 1.1 * together


@pytest.mark.parametrize("method", METHODS)
def test_refits_keep_the_slope_that_the_errors_of_a_sensor_hide(method):
    data = misleading_log(1, 0.001, 0.2)[0]
    model = dd.fit_linear(data, box(0, 0.001), method, measurement_noise=box(0, 0.2))
    assert model.matrix_zonotope().contains([[1]])


def test_a_prior_bounds_the_errors_of_a_sensor_that_drowns_the_data():
    data, prior = misleading_log(3, 0.001, 2)[0], dd.IntervalMatrix([[-3]], [[3]])
    model = dd.fit_linear(data, box(0, 0.001), prior=prior, measurement_noise=box(0, 2))
    assert model.matrix_zonotope().contains([[3]])


def test_the_search_for_true_states_stays_within_the_bound_of_the_sensor():
    data = dd.Trajectories([1, 2, 1, 3, 1])
    found = denoising.denoised(data, data.x.T, np.ones((1, 1)), box(0, 0), np.array([[0.125]]))
    assert np.abs(found.x - data.x).max() <= 0.125
