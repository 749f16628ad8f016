"""Approximations of elementary functions, against decimal arithmetic with 45 digits."""

import decimal
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from ddreach.sets import approximation

POWERS = [Fraction(p) for p in ("-1", "-2", "1/2", "1/3", "-3/2", "5/2", "0", "1", "2", "7", "40")]
FUNCTIONS = ["sin", "cos", "tanh", "exp", "log", "abs", *POWERS]
RANGES = [
    *[(c, r) for c in (0.0, 0.7, -1.6, 3.0) for r in (0.0, 1e-9, 0.3, 0.62, 2.5)],
    *[(0.25, 0.25), (-0.5, 0.5), (30.0, 25.0), (1.0, 7.0), (600.1, 3e-14), (-760.0, 10.0)],
    *[(1e22, 0.0), (1e22, 1.0), (1e-300, 1e-301), (1e-200, 0.0), (3e300, 0.0), (5e-324, 5e-324)],
]


@pytest.fixture(autouse=True)
def _digits():
    with decimal.localcontext(prec=45):
        yield


def turn():
    """Return 2π to 400 digits, by the iteration of Gauss and Legendre."""
    with decimal.localcontext(prec=400):
        a, b, t = Decimal(1), Decimal("0.5").sqrt(), Decimal("0.25")
        for k in range(9):
            a, b, t = (a + b) / 2, (a * b).sqrt(), t - 2**k * (a - b) ** 2 / 4
        return (a + b) ** 2 / (2 * t)


TURN = turn()


def wave(x, quarters):
    with decimal.localcontext(prec=400):
        angle = x.remainder_near(TURN)
    angle, term, parts = +angle, Decimal(1), [0, 0, 0, 0]
    for k in range(50):
        parts[k % 4] += term
        term *= angle / (k + 1)
    return parts[0] - parts[2] if quarters else parts[1] - parts[3]


def exact(function, x):
    if function in ("sin", "cos"):
        return wave(x, function == "cos")
    x = +x
    if function == "tanh":
        if abs(x) < 1e-30:
            return x
        return (1 - 2 / ((2 * min(abs(x), Decimal(99))).exp() + 1)).copy_sign(x)
    if isinstance(function, str):
        return {"exp": x.exp, "log": x.ln, "abs": x.copy_abs}[function]()
    return x ** (Decimal(function.numerator) / function.denominator) if function else 1


def assert_holds(function, center, radius, degrees, nonnegative=False):
    fits = [approximation(function, center, radius, d, nonnegative=nonnegative) for d in degrees]
    fits = [fit for fit in fits if np.isfinite(fit[1])]
    places = ["-1", "-0.8", "-0.5", "-0.1", "0", "0.4", "1"] if radius else ["0"]
    for t in map(Decimal, places if fits else []):
        with decimal.localcontext(prec=2000):
            x = Decimal(center) + Decimal(radius) * t
        if nonnegative and x < 0:
            continue
        value = exact(function, x)
        for coefficients, error in fits:
            found = sum(Decimal(c) * (t**j if j else 1) for j, c in enumerate(coefficients))
            slack = abs(found) * Decimal("1e-40")
            assert abs(value - found) <= Decimal(float(error)) + slack, (center, radius, t)
    return len(fits)


@pytest.mark.parametrize("function", FUNCTIONS, ids=str)
def test_the_error_bounds_hold(function):
    assert sum(assert_holds(function, c, r, (0, 1, 2, 6)) for c, r in RANGES) >= 40


@pytest.mark.parametrize(
    ("function", "center", "radius"),
    [
        ("log", 1, 1),
        ("log", -3, 1),
        ("exp", 700, 20),
        ("sin", np.nan, 0),
        ("tanh", 0, np.inf),
        (Fraction(-1), 0.1, 1),
        (Fraction(-2), 0.1, 1),
        (Fraction(-1, 2), 0, 0),
        (Fraction(1, 2), 1, 1 + 3e-16),
        (Fraction(1, 3), -8, 0),
        (Fraction(7), 1e60, 1),
    ],
)
def test_beyond_the_domain_the_error_is_infinite(function, center, radius):
    for degree in (0, 1, 4):
        coefficients, errors = approximation(function, [[center, 2.0]], [[radius, 0.1]], degree)
        assert coefficients.shape == (1, 2, degree + 1)
        assert not coefficients[0, 0].any()
        assert errors[0, 0] == np.inf
        assert np.isfinite(errors[0, 1])


def test_a_root_reaches_zero_and_passes_it_only_on_the_callers_word():
    root = Fraction(1, 2)
    assert approximation(root, 0.0, 0.0, 0)[1] < 1e-300
    assert approximation(root, 0.5, 0.5, 1)[1] == pytest.approx(1 / 8)
    assert approximation(root, 0.4, 0.6, 1, nonnegative=True)[1] == pytest.approx(1 / 8)
    for center, radius in [(0.4, 0.6), (-0.1, 1.0), (0.0, 1e-17)]:
        assert assert_holds(root, center, radius, (0, 1, 3), nonnegative=True) == 3


def test_abs_is_exact_where_the_sign_is_fixed():
    coefficients, errors = approximation("abs", np.array([-3.0, 1.0]), np.array([2.0, 1.0]), 2)
    assert coefficients.tolist() == [[3, -2, 0], [1, 1, 0]]
    assert not errors.any()


@pytest.mark.parametrize(
    ("function", "center", "radius", "degree"),
    [
        ("sin", 1, 0.5, 3),
        ("cos", 1, 2.5, 4),
        ("sin", 0, 40, 3),
        ("exp", 0, 2, 2),
        ("log", 2, 1, 3),
        ("tanh", 0.3, 0.6, 3),
        ("tanh", 0, 4, 1),
        ("tanh", 12, 5, 1),
        ("abs", 0.3, 1, 1),
        (Fraction(-1), -2, 1, 4),
        (Fraction(-1), 1, 0.95, 1),
        (Fraction(3), 0, 1, 2),
    ],
)
def test_the_error_is_near_that_of_the_best_polynomial(function, center, radius, degree):
    t = np.linspace(-1, 1, 201)
    x = center + radius * t
    values = getattr(np, function)(x) if isinstance(function, str) else x ** float(function)
    scale = np.ptp(values)
    values = (values - values[0]) / scale
    powers, ones = np.vander(t, degree + 1), np.ones((len(t), 1))
    rows = np.block([[powers, -ones], [-powers, -ones]])
    best = linprog(np.eye(degree + 2)[-1], rows, np.r_[values, -values], bounds=(None, None)).fun
    assert 0.999 * best <= approximation(function, center, radius, degree)[1] / scale <= 1.5 * best
