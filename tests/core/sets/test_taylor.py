"""Each operation on Taylor models, against exact fractions."""

import itertools
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

import ddreach as dd
from ddreach.arrays import exact
from ddreach.sets import Pieces, taylor
from ddreach.sets.taylor import reshaping
from ddreach.sets.taylor.outlines import _hull
from support.taylor import at, chebyshev_at, ends, holds, model_of, points, random_model

ONE, A, A2, A3, A4, A5 = ((k,) for k in range(6))
GRID = [Fraction(k, 4) for k in range(-4, 5)]


def samples(rng, model, count=4):
    return zip(
        *(points(rng, k, count) for k in (model.basis.factors, model.g.shape[3])), strict=True
    )


def is_product(first, second, places):
    product = first * second
    for a, b in places:
        pairs = itertools.product(ends(first, a, b), ends(second, a, b))
        values = (
            [x * x for x in ends(first, a, b)] if first is second else [x * y for x, y in pairs]
        )
        if not holds(product, a, b, *values):
            return False
    return True


@pytest.mark.parametrize("factors", [1, 2, 3, 5, 8])
def test_products_and_squares_hold_their_values(factors):
    rng = np.random.default_rng(factors)
    first, second = (random_model(rng, factors, rows=1, errors=0.01) for _ in range(2))
    assert is_product(first, second, samples(rng, first, 3))
    assert is_product(first, first, samples(rng, first, 3))


# In each pair, one term of the bound is all that there is.
PRODUCTS = {
    "degree": (model_of({A3: 1}), model_of({A4: 1})),
    "degree of generators": (model_of({A3: 1}), model_of({}, {(A2, 0): 1})),
    "errors": (model_of({}, errors=1.0), model_of({ONE: 2})),
    "both errors": (model_of({}, errors=1.0), model_of({}, errors=1.0)),
    "parallel generators": (model_of({}, {(ONE, 0): 1}), model_of({}, {(ONE, 0): 3})),
    "opposite generators": (model_of({}, {(ONE, 0): 1}), model_of({}, {(A, 0): -3})),
    "negative": (model_of({}, {(ONE, 0): 1}), model_of({}, {(ONE, 0): -3})),
    "rounding": (model_of({ONE: 0.1, A: 0.7}), model_of({ONE: 0.3})),
    "underflow": (model_of({ONE: 1e-200}), model_of({ONE: 1e-200})),
}


@pytest.mark.parametrize("name", PRODUCTS)
def test_each_part_of_a_product(name):
    places = [([a], [b]) for a in GRID for b in (-1, 0, 1)]
    for first, second in itertools.product(PRODUCTS[name], repeat=2):
        assert is_product(first, second, places)


def test_a_product_loses_only_what_it_must():
    first, second = PRODUCTS["parallel generators"]
    assert np.allclose([(first * second).c[0, 0, 0], (first * second).errors[0, 0]], 1.5)
    cube = model_of({A: 1}) ** 3
    assert np.allclose(cube.c[0, 0], [0, 0.75, 0, 0.25, 0, 0])
    assert cube.errors < 1e-12


@pytest.mark.parametrize("errors", [0.0, 0.1])
def test_linear_operations_cover_their_rounding(errors):
    rng = np.random.default_rng(0)
    first, second = (random_model(rng, errors=errors) for _ in range(2))
    matrix, offsets = rng.normal(size=(3, 2)), rng.normal(size=2)
    for a, b in samples(rng, first):
        for x, y in zip(ends(first, a, b), ends(second, a, b), strict=True):
            assert holds(first + second, a, b, x + y)
            assert holds(first.scaled(-1 / 3), a, b, -x / 3)
            assert holds(first.shifted(offsets), a, b, x + exact(offsets))
            assert holds(first.shifted(0.0, 0.5), a, b, x + Fraction(1, 2), x - Fraction(1, 2))
            assert holds(first.mapped(matrix), a, b, exact(matrix) @ x)
            assert (abs(x - exact(first.c[0, :, 0])) <= exact(first.radii[0])).all()


def test_radii_cover_the_rounding_of_their_sum():
    model = model_of({A: 1.0, A2: 1e-17})
    assert exact(model.radii) >= 1 + Fraction(1e-17)


FUNCTIONS = {
    "exp": Decimal.exp,
    "log": Decimal.ln,
    "abs": abs,
    "tanh": lambda x: 1 - 2 / ((2 * x).exp() + 1),
    Fraction(1, 2): Decimal.sqrt,
    Fraction(-1): lambda x: 1 / x,
}


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(("width", "spread"), [(1e-4, 0), (0.2, 0), (0.2, 0.05), (0.02, 0.6)])
def test_functions_hold_their_values(function, width, spread):
    middle = 0.1 if function == "abs" else 1.1
    model = model_of({ONE: middle, A: width, A2: width / 4}, {(ONE, 0): spread}, spread / 9)
    result = model.through(function)
    with localcontext(prec=60):
        for a, b in itertools.product(GRID, (-1, 0, 1) if spread else (0,)):
            for (x,) in ends(model, [a], [b]):
                value = FUNCTIONS[function](Decimal(x.numerator) / x.denominator)
                assert holds(result, [a], [b], Fraction(value))
    if function != "abs" and not spread:
        assert result.errors < 1e-3 * width


def test_a_function_outside_its_domain_has_infinite_errors():
    model = model_of({ONE: 0.5, A: 1})
    with np.errstate(invalid="ignore"):
        assert np.isinf(model.through("log").errors)
        assert np.isinf(model.through(Fraction(1, 2)).errors)
    assert model.through(Fraction(1, 2), nonnegative=True).errors < 1


@pytest.mark.parametrize("factors", [1, 2, 4])
def test_the_halves_of_a_piece_hold_it(factors):
    rng = np.random.default_rng(factors)
    model, chosen = random_model(rng, factors, count=2), np.array([0, factors - 1])
    halves = taylor.halved(model, chosen)
    for (a, b), piece in itertools.product(samples(rng, model), (0, 1)):
        i, inner = chosen[piece], list(a)
        inner[i] = 2 * a[i] - (1 if a[i] > 0 else -1)
        assert holds(halves, inner, b, *ends(model, a, b, piece), piece=piece + 2 * (a[i] > 0))


ABSORBING = {
    "line": model_of({A: 1}, {(ONE, 0): 0.1}),
    "bend": model_of({A2: 1}),
    "twist": model_of({}, {(A, 0): 1}),
    "beyond the generators": model_of({A5: 1}),
    "errors": model_of({A: 1}, errors=0.5),
}


@pytest.mark.parametrize("name", ABSORBING)
@pytest.mark.parametrize("weight", [0.11, -0.11, 0.5])
def test_a_factor_that_absorbs_generators_holds_the_piece(name, weight):
    model, weights = ABSORBING[name], np.array([[weight]])
    result = reshaping.absorbed(model, np.array([0]), weights)
    (used,) = exact(reshaping._within(weights, 1 / 9)[0])
    for a, b in itertools.product(GRID, (-1, 1)):
        moved = a * Fraction(8, 9) + used * b
        assert abs(moved) <= 1
        assert holds(result, [moved], [b], *ends(model, [a], [b]))


def test_a_slope_beyond_the_degree_of_the_generators_is_in_the_errors():
    """With five factors they are linear, and the slope of a b c by a is not."""
    model, first = model_of({(1, 1, 1, 0, 0): 1}, factors=5), np.array([0])
    result = reshaping.absorbed(model, first, np.array([[0.1]]))
    moved = [Fraction(8, 9) + Fraction(0.1), 1, 1, 0, 0]
    assert holds(result, moved, [1], *ends(model, [1, 1, 1, 0, 0], [1]))


def test_a_lengthened_generator_covers_its_rounding():
    model = model_of({}, {(ONE, 0): 1, (ONE, 1): 2.0**-60}, generators=2)
    result = taylor.reduced(model, 1, np.ones(1))
    assert holds(result, [0], [1], *ends(model, [0], [1, 1]))


def test_absorbing_takes_the_generators_away_and_keeps_the_extent():
    result = reshaping.absorbed(model_of({A: 1}, {(ONE, 0): 0.125}), np.array([0]), np.ones((1, 1)))
    assert result.spread < 1e-8
    assert result.radii == pytest.approx(1.125)


@pytest.mark.parametrize("factors", [2, 3, 5])
def test_reshaping_a_full_piece(factors):
    rng = np.random.default_rng(factors)
    model, last = random_model(rng, factors, spread=0.3), np.array([factors - 1])
    weights = rng.uniform(-0.03, 0.03, (1, 3))
    absorbed, demoted = reshaping.absorbed(model, last, weights), reshaping.demoted(model, last)
    shares = np.array([[0.3, -0.2, 0.1, 0.35]])
    promoted = reshaping.promoted(demoted, last, rng.normal(size=demoted.g.shape[:3]), shares)
    for a, b in samples(rng, model):
        values, more = ends(model, a, b), [*b, a[-1]]
        moved = a[-1] * Fraction(8, 9) + exact(weights[0]) @ b
        assert holds(absorbed, [*a[:-1], moved], b, *values)
        assert holds(demoted, [*a[:-1], Fraction(1, 3)], more, *values)
        assert holds(promoted, [*a[:-1], exact(shares[0]) @ more], more, *ends(demoted, a, more))


@pytest.mark.parametrize(
    "model", [model_of({A2: 1}), model_of({}, {(A, 0): 1}), ABSORBING["errors"]]
)
def test_what_a_demoted_factor_leaves_is_in_the_errors(model):
    result = reshaping.demoted(model, np.array([0]))
    assert all(holds(result, [0], [1, a], *ends(model, [a], [1])) for a in GRID)


def reach_along(model, a, direction, piece=0):
    center, generators, errors = at(model, a, piece)
    return direction @ center + abs(direction @ generators).sum() + abs(direction) @ errors


@pytest.mark.parametrize("parallel", [False, True])
def test_fewer_generators_hold_the_piece_wherever_its_factors_are(parallel):
    rng = np.random.default_rng(1)
    model = random_model(rng, generators=9, count=2)
    if parallel:
        model.g[:] = model.g[..., :1] * rng.normal(size=9)
    result = taylor.reduced(model, 3, np.array([1.0, 5.0]))
    assert result.g.shape[3] == 3
    assert (result.errors.max() < 1e-12) == parallel
    directions = exact(np.vstack([np.eye(2), rng.normal(size=(3, 2))]))
    for a, d, piece in itertools.product(points(rng, 2, 2), directions, (0, 1)):
        assert reach_along(model, a, d, piece) <= reach_along(result, a, d, piece)


def inside(zonotope, point):
    count = zonotope.generators.shape[1]
    target = (point - exact(zonotope.center)).astype(float)
    found = linprog(np.zeros(count), A_eq=zonotope.generators, b_eq=target, bounds=(-1, 1))
    return found.status == 0


@pytest.mark.parametrize(("count", "order"), [(1, 100), (1, 1), (3, 100), (3, 2)])
def test_the_outline_and_one_of_its_pieces_hold_each_point(count, order):
    rng = np.random.default_rng(count)
    model = random_model(rng, rows=3, generators=12, errors=0.05, spread=0.01, count=count)
    whole, pieces = taylor.outlined(model, order, 0, 6, "guaranteed")
    assert count < len(pieces) <= 6
    assert all(each.generators.shape[1] <= 3 * order for each in (whole, *pieces))
    for a, b in samples(rng, model, 4):
        for value in ends(model, a, b, count - 1):
            assert inside(whole, value)
            assert any(inside(each, value) for each in pieces)
            assert inside(taylor.enclosing(model, order, 0, "guaranteed"), value)


def test_the_pieces_of_a_flat_curve_keep_its_generators_and_errors():
    for extra in ({"g": {(ONE, 0): 1}}, {"g": {(A, 0): 1}}, {"errors": 1.0}):
        whole, pieces = taylor.outlined(model_of({A: 1, A2: 0.3}, **extra), 9, 0, 32, "guaranteed")
        assert len(pieces) > 1
        assert 2.3 <= pieces.bounds()[1].max() <= whole.bounds()[1] < 2.31
        assert -1.75 < whole.bounds()[0] < -1.716  # one zonotope would reach -2.3


@pytest.mark.parametrize("seed", range(6))
def test_the_hull_holds_each_piece_exactly_and_has_their_bounds(seed):
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(2, 2))
    pieces = Pieces(
        rng.normal(size=(5, 2)) @ mixing.T, mixing @ rng.normal(size=(5, 2, 2)), "guaranteed"
    )
    hull = _hull(pieces)
    assert hull.generators.shape[1] > 2
    assert np.allclose(hull.bounds(), pieces.box().bounds())
    generators = exact(hull.generators)
    for normal, each in itertools.product(generators[::-1].T * [1, -1], pieces):
        apart = abs(normal @ (exact(each.center) - exact(hull.center)))
        assert apart + abs(normal @ exact(each.generators)).sum() <= abs(normal @ generators).sum()


def test_a_lifted_zonotope_keeps_its_first_factors_and_all_its_generators():
    zonotope = dd.Zonotope([1, 2], [[0, 0.1, 0, 3, 1, 0.2], [0, 0, 0, 1, -2, 0.1]])
    model = taylor.lifted(zonotope, kept=2)
    back = taylor.enclosing(model, 100, 2, "guaranteed")
    assert model.basis.factors == 4
    assert (back.generators[:, :2] == zonotope.generators[:, :2]).all()
    assert np.allclose(back.bounds(), zonotope.bounds())
    assert (
        taylor.enclosing(model, 1, 2, "guaranteed").generators[:, :2] == back.generators[:, :2]
    ).all()


def test_an_affine_image_of_the_columns_is_read_back_on_the_same_factors():
    rng = np.random.default_rng(0)
    model, row = random_model(rng, count=2), np.array([[2.0, 0.0]])
    first, second = (row @ each for each in taylor.as_zonotopes(model, "guaranteed"))
    result = taylor.on_columns(model, [first, second + dd.Zonotope([0], [[0.5]])])
    for (a, b), piece in itertools.product(samples(rng, model, 2), (0, 1)):
        expected = 2 * ends(model, a, b, piece)[0][0] + Fraction(piece, 2)
        assert ends(result, a, [*b, 1], piece)[0][0] == expected


def test_the_basis_lies_in_the_unit_range_and_starts_with_the_factors():
    basis, a = random_model(np.random.default_rng(0), 3).basis, [Fraction(1, 3), -1, Fraction(3, 4)]
    values = chebyshev_at(basis, a)
    assert list(values[:4]) == [1, *a]
    assert abs(values).max() == 1


def test_promoted_weights_are_shrunk_to_a_sum_of_one():
    model = model_of({}, {(ONE, 0): 2})
    result = reshaping.promoted(model, np.array([0]), np.eye(4)[None, :1], np.array([[2.0]]))
    assert result.radii >= 2


def test_each_drawn_piece_keeps_the_width_of_its_own_model():
    thin, wide = model_of({A2: 1}), model_of({ONE: 9, A2: 1}, {(ONE, 0): 2})
    whole, _ = taylor.outlined(taylor.stacked([thin, wide], 0), 9, 0, 8, "guaranteed")
    assert np.allclose(np.ravel(whole.bounds()), [-1, 12], atol=0.2)
    assert whole.bounds()[1] >= 12


def test_realigning_loses_no_piece_and_spares_kept_factors():
    def piece(middle, first, second, generator):
        c = {(0, 0): middle, (1, 0): first, (0, 1): second}
        return model_of(c, {((0, 0), 0): generator}, factors=2)

    model = taylor.stacked([piece(0, 2, 1, 0.5), piece(20, 2, 1, 0), piece(40, 0.5, 0, 3)], 0)
    model = taylor.stacked([model, piece(60, 0, 0, 3)], 0)
    result = taylor.realigned(model, np.ones(4, bool), np.ones(1), kept=1)
    result = result[result.c[:, 0, 0].argsort()]
    assert np.allclose(result.c[..., :2], model.c[..., :2])
    assert np.allclose(result.radii, model.radii)
    assert result.spread.sum() < 0.4


def test_very_many_generators_are_not_all_compared_and_none_is_lost():
    model = model_of({}, generators=100_000)
    model.g[0, 0, 0] = 2.0**-20
    result = taylor.reduced(model, 2, np.ones(1))
    assert holds(result, [0], [1, 1], np.array([Fraction(100_000, 2**20)]))
    assert result.radii == pytest.approx(100_000 / 2**20)
