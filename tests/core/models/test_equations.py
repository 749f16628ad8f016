import itertools
import pickle
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

import ddreach as dd
from ddreach.arrays import exact
from ddreach.models.equations import ranges
from ddreach.models.equations.logged import logged_terms
from ddreach.models.equations.statement import Statement
from ddreach.tolerances import LOGGED

NOISE = 1e-3
PENDULUM = {"rate": "a*rate + b*sin(angle) + c*torque", "angle": "angle + 0.05*rate"}
TRUE = {"a": 0.98, "b": -0.4, "c": 0.2}


def box(*radii):
    return dd.Zonotope(np.zeros(len(radii)), np.diag(radii))


STATED = box(1.2 * NOISE, 1.2 * NOISE)


def pendulum(angle, rate, torque):
    return np.stack([angle + 0.05 * rate, 0.98 * rate - 0.4 * np.sin(angle) + 0.2 * torque], -1)


def log(count=120, noise=NOISE, torque=None, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.uniform(-1, 1.5, (count, 3))
    z[:, 2] = z[:, 2] if torque is None else torque
    following = pendulum(*z.T) + noise * rng.uniform(-1, 1, (count, 2))
    return dd.Trajectories.from_transitions(
        z[:, :2], z[:, 2:], following, state_names=["angle", "rate"], input_names=["torque"]
    )


@cache
def fitted():
    return dd.fit_equations(log(), STATED, PENDULUM, list(TRUE))


def extremes(data, direction, bounds=(None, None)):
    """The range of direction @ (a, b, c) over all that fit, by SciPy."""
    features = np.column_stack([data.x[:, 1], np.sin(data.x[:, 0]), data.u[:, 0]]) / NOISE
    target = data.x_next[:, 1] / NOISE
    A, b = np.vstack([features, -features]), np.append(target, -target) + 1.2
    return [sign * linprog(sign * direction, A, b, bounds=bounds).fun for sign in (1, -1)]


def smallest(data):
    """The least noise in each state, over NOISE, by SciPy."""
    (angle, rate), ones = data.x.T, np.ones((len(data), 1))
    features = np.column_stack([rate, np.sin(angle), data.u[:, 0]])
    A, target = np.block([[features, -ones], [-features, -ones]]), data.x_next[:, 1] / NOISE
    least = linprog([0, 0, 0, 1], A, np.append(target, -target), bounds=(None, None)).fun
    return np.abs(data.x_next[:, 0] - angle - 0.05 * rate).max() / NOISE, least


def places(model, *texts):
    names = model.terms.evaluate(lambda term, _: term.text)
    return [names.index(text) for text in texts]


def test_the_ranges_of_the_parameters_are_those_of_linear_programs():
    model = fitted()
    for name, direction in zip(TRUE, np.eye(3), strict=True):
        (lower, upper), (least, most) = model.parameters[name], extremes(model.data, direction)
        assert lower <= least < TRUE[name] < most <= upper
        assert upper - lower < 1.001 * (most - least)
    assert "b in [-0.40" in repr(model)
    assert "rate(k+1) = a*rate + b*sin(angle) + c*torque" in model.assumptions[0]
    again = dd.fit_equations(model.data, **model.arguments)
    assert again.parameters == model.parameters == pickle.loads(pickle.dumps(model)).parameters


@pytest.mark.parametrize("vertices", [12_000, 0])
@pytest.mark.parametrize("bounds", [(None, None), (0.2, 0.20001)])
def test_a_step_holds_the_linear_programs_of_each_corner(vertices, bounds, monkeypatch):
    monkeypatch.setattr(ranges, "_MAX_VERTICES", vertices)
    model = dd.fit_equations(log(), STATED, PENDULUM, {"a": None, "b": None, "c": bounds})
    rng, own = np.random.default_rng(1), places(model, "rate", "sin(angle)", "torque")
    centers = rng.normal(size=(3, 4))
    generators = rng.normal(size=(3, 4, 2)) * np.array([0, 0.1, 2])[:, None, None]
    theta, offsets, radii, *_ = model.coefficients(centers, generators)
    for piece, slack in enumerate([1.01, 1.1, 1.45]):
        nominal, ends = np.broadcast_to(theta, (3, 2, 4))[piece, 1], []
        for signs in itertools.product([-1, 1], repeat=2 if piece else 0):
            terms = centers[piece] + generators[piece] @ (signs or [0, 0])
            found = extremes(model.data, terms[own], [(None, None), (None, None), bounds])
            ends += [end - nominal @ terms for end in found]
        assert np.abs(np.array(ends) - offsets[piece, 1]).max() <= radii[piece, 1]
        assert 2 * radii[piece, 1] <= slack * np.ptp(ends)
    assert radii[:, 0].max() < 1e-12


def test_rows_with_many_vertices_serve_a_set_in_pieces(monkeypatch):
    monkeypatch.setattr(ranges, "_MAX_VERTICES", 0)
    model, start = dd.fit_equations(log(), STATED, PENDULUM, list(TRUE)), box(9, 0.1)
    sets, states = dd.reach(model, start, [0], 1, max_pieces=4), start.sample(50, 0)
    assert len(sets.pieces[1]) > 2
    assert sets[1].contains(pendulum(*states.T, 0)).all()


@pytest.mark.parametrize("size", [1, 1e9])
def test_a_step_covers_the_rounding_of_known_factors(size):
    model = fitted()
    theta, offsets, radii, *_ = model.coefficients(np.zeros((1, 4)), np.full((1, 4, 1), size))
    (rate,) = places(model, "rate")
    missed = abs(Fraction(theta[0, rate]) - Fraction("0.05")) * Fraction(size)
    assert 0 < missed + abs(offsets[0, 0]) < radii[0, 0]


def test_a_log_without_noise_holds_the_true_parameters_far_from_it():
    data = log(noise=0)
    off = np.outer(np.sign(data.u), [0, 0.9 * LOGGED]) * np.abs(data.x_next).max(axis=0)
    data = dd.Trajectories.from_transitions(data.x, data.u, data.x_next + off)
    model = dd.fit_equations(data, box(0, 0), ["x1 + h*x2", "a*x2 + b*sin(x1) + c*u1"], [*"habc"])
    assert model.parameters["c"][0] <= 0.2 <= model.parameters["c"][1] < 0.2 + 1e-12
    (torque,) = places(model, "u1")
    theta, offsets, radii, *_ = model.coefficients(1e6 * np.eye(4)[[torque]], np.zeros((1, 4, 0)))
    assert abs(1e6 * (theta[1, torque] - 0.2) + offsets[0, 1]) <= radii[0, 1] < 1e-5


def test_the_spread_survives_a_form_that_cancels():
    rng = np.random.default_rng(0)
    for _ in range(20):
        v, w = rng.normal(size=2), rng.normal(size=2)
        w = np.array([v[1], -v[0]]) + 1e-9 * w
        hulls = ranges._Hulls([0], [np.eye(2)], [1.0], [v[:, None]])
        assert hulls.sides(np.zeros((1, 2)), w[None, :, None]).min() >= abs(exact(v) @ exact(w))


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("x1*x2", lambda x, y: x * y),
        ("abs(x1 - x2)", lambda x, y: abs(x - y)),
        ("exp(-875/(x2 + 35))", lambda x, y: (-875 / (y + 35)).exp()),
        ("sqrt(x1)", lambda x, y: max(x, Decimal(0)).sqrt()),
        ("log(x2)", lambda x, y: y.ln()),
        ("min(0.001*x1, 1e3*(x2 - 2))", lambda x, y: min(x / 1000, 1000 * (y - 2))),
        ("max(0.1, 0.001*x1)", lambda x, y: Decimal("0.1")),
        ("log(1 + 1e-10/3)", lambda x, y: (1 + Decimal("1e-10") / 3).ln()),
        ("1/3", lambda x, y: 1 / Decimal(3)),
    ],
)
def test_the_error_of_a_term_holds_its_value_at_any_true_sample(text, function):
    x = np.array([[0, 2], [3, 0.01], [2.9, 3], [1e-20, 1]])
    data = dd.Trajectories.from_transitions(x, None, x)
    statement = Statement(data, [text, "0"], [])
    factors = statement.factors([statement.equations[0].known])
    (values,), (error,) = logged_terms(statement.terms, data).combined(factors)
    with localcontext(prec=50):
        misses = [
            abs(
                function(
                    *(
                        Decimal(z) + Decimal(s * 3 * LOGGED)
                        for z, s in zip(point, signs, strict=True)
                    )
                )
                - Decimal(value)
            )
            for point, value in zip(x, values, strict=True)
            for signs in itertools.product([-1, 1], repeat=2)
        ]
    assert max(misses) <= error <= 200 * max(*misses, 1e-17)


def test_the_error_of_the_terms_reaches_the_fit():
    """The tank is a hair above empty where the log says 0."""
    level = np.array([0, 0, 0.01, 1, 4.0])
    true = np.maximum(level, 3 * LOGGED)
    data = dd.Trajectories.from_transitions(level, None, true - 0.5 * np.sqrt(true))
    dd.fit_equations(data, box(0), ["x1 - 0.5*sqrt(x1)"])
    lower, upper = dd.fit_equations(data, box(0), ["x1 - k*sqrt(x1)"], ["k"]).parameters["k"]
    assert 0.4999 < lower <= 0.5 <= upper < 0.5001


def test_a_step_from_a_logged_sample_holds_its_logged_successor():
    data = dd.Trajectories.from_transitions([0, 4], None, [3 * LOGGED, 4])
    model = dd.fit_equations(data, box(0), ["x1"])
    assert dd.reach(model, [0], None, 1)[1].bounds()[1][0] >= data.x_next[0, 0]


def test_a_product_of_two_logged_zeros_has_an_error():
    x = np.ones((1, 2))
    data = dd.Trajectories.from_transitions(x, None, x)
    terms = Statement(data, ["(x1 - 1)*(x2 - 1)", "0"], []).terms
    assert logged_terms(terms, data).errors[0] >= LOGGED**2


def test_the_centre_of_the_noise_hides_no_rounding_of_a_successor():
    x = np.linspace(-1, 1, 9)
    data, noise = dd.Trajectories.from_transitions(x, None, 1e6 + 0.3 * x), dd.Zonotope([1e6])
    lower, upper = dd.fit_equations(data, noise, ["a*x1"], ["a"]).parameters["a"]
    assert 0.2999 < lower <= 0.3 <= upper < 0.3001


def test_tiny_features_and_noise_that_is_no_centred_box():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(0, 50, (100, 2)), dd.Zonotope([1, -2], [[0.01, 0.01], [0.01, -0.01]])
    following = np.column_stack([x[:, 1], x[:, 0] * 7e10 * np.exp(-8750 / (x[:, 1] + 300))])
    data = dd.Trajectories.from_transitions(x, None, following + noise.sample(100, rng))
    model = dd.fit_equations(data, noise, ["x2", "(a + b*x1)*exp(-8750/(x2 + 300))"], ["a", "b"])
    assert 6.99e10 < model.parameters["b"][0] < 7e10 < model.parameters["b"][1] < 7.01e10
    assert "only within the box" in model.assumptions[-1]


def test_bounds_settle_what_the_log_leaves_open():
    for torque in (0, 1):
        data, equations = log(torque=torque), PENDULUM | {"rate": PENDULUM["rate"] + " + d"}
        free = dict.fromkeys("abcd")
        with pytest.raises(dd.RankError, match=r"'torque' \(the term of 'c'\).* all 120 .*bounds"):
            dd.fit_equations(data, STATED, equations, free | {"a": (0, 1), "c": (0, None)})
        for noise in (STATED, "estimate"):
            found = dd.fit_equations(data, noise, equations, free | {"c": (0.1, 0.5)}).parameters
            assert found["c"] == (0.1, 0.5)
            assert found["d"] == pytest.approx((-0.3 * torque, 0.1 * torque), abs=2 * NOISE)


def test_bounds_serve_a_term_that_the_log_never_switched_on():
    equations = PENDULUM | {"rate": PENDULUM["rate"] + " + d*sqrt(max(angle - 2, 0))"}
    model = dd.fit_equations(log(), STATED, equations, dict.fromkeys("abc") | {"d": (1, 2.00001)})
    assert model.parameters["d"] == (1, 2.00001)
    assert "d in [1, 2.00001]" in model.assumptions[1]


def test_a_shared_parameter_gets_the_narrower_range():
    equations = {"angle": "angle + h*rate", "rate": "a*rate - 8*h*sin(angle) + c*torque"}
    model = dd.fit_equations(log(), STATED, equations, [*"hac"])
    lower, upper = model.parameters["h"]
    assert lower < 0.05 < upper
    assert upper - lower < 1.001 * np.ptp(fitted().parameters["b"]) / 8
    assert np.ptp(model.rows[0].ranges()["h"]) < 1.01 * (upper - lower)
    with pytest.raises(dd.InconsistentDataError, match=r"'rate' needs h in \[-0.05"):
        dd.fit_equations(
            log(), STATED, equations | {"rate": "a*rate + 8*h*sin(angle) + c*torque"}, [*"hac"]
        )


def test_a_shared_parameter_settles_a_row_that_the_log_leaves_open():
    """In a chain of tanks, each equation alone shows only the sum of its two outflows."""
    rng, true = np.random.default_rng(0), {"a": 0.1, "b": 0.2, "c": 0.3}
    x, matrix = rng.uniform(0, 1, (40, 3)), [[0.5, 0, 0], [0.2, 0.7, 0], [0, 0.1, 1]]
    following = x @ np.transpose(matrix) + NOISE * rng.uniform(-1, 1, x.shape)
    data, noise = dd.Trajectories.from_transitions(x, None, following), box(*[NOISE] * 3)
    equations = ["x1 - (b + c)*x1", "x2 + 0.2*x1 - (a + b)*x2", "x3 + a*x2"]
    for name, (lower, upper) in dd.fit_equations(
        data, noise, equations, [*true]
    ).parameters.items():
        assert lower < true[name] < upper < lower + NOISE
    with pytest.raises(dd.InconsistentDataError, match="fails for 'x2'"):
        dd.fit_equations(data, noise, equations, dict.fromkeys(true) | {"b": (0.3, None)})
    with pytest.raises(dd.InconsistentDataError) as caught:
        dd.fit_equations(data, box(NOISE, NOISE, NOISE / 2), equations, [*true])
    dd.fit_equations(data, caught.value.noise, equations, [*true])
    with pytest.raises(dd.RankError, match="equation of 'x1'"):
        dd.fit_equations(data, noise, [*equations[:2], "x3 + 0.1*x2"], [*true])


@pytest.mark.parametrize("parameters", [[*"abc"], {"a": (0, 0.97), "b": None, "c": None}])
@pytest.mark.parametrize("radii", [(0.5, 2), (2, 0.5), (0, 0.5)])
def test_a_refusal_gives_a_bound_that_fits(radii, parameters):
    data = log(40)
    with pytest.raises(dd.InconsistentDataError, match="sampled continuous") as caught:
        dd.fit_equations(data, box(*NOISE * np.array(radii)), PENDULUM, parameters)
    error = caught.value
    assert dd.fit_equations(data, error.noise, PENDULUM, parameters).basis == "empirical"
    if isinstance(parameters, list):
        assert 1 / error.factors == pytest.approx(np.divide(radii, smallest(data)), rel=1e-4)


def test_bounds_that_contradict_the_log_are_named():
    with pytest.raises(
        dd.InconsistentDataError, match=r"b in \[0, inf\]. The log gives b in \[-0.4"
    ):
        dd.fit_equations(log(), STATED, PENDULUM, {"a": None, "b": (0, np.inf), "c": None})


def test_an_estimate_is_empirical_and_names_outliers():
    data = log()
    model = dd.fit_equations(data, "estimate", PENDULUM, list(TRUE))
    assert (model.basis, model.warnings) == ("empirical", ())
    assert model.noise.bounds()[1] == pytest.approx([1.2 * NOISE] * 2, rel=0.05)
    following = data.x_next + np.outer(np.arange(len(data)) == 7, [0, 0.1])
    data = dd.Trajectories.from_transitions(data.x, data.u, following)
    model = dd.fit_equations(
        data, "estimate", ["x1 + 0.05*x2", "a*x2 + b*sin(x1) + c*u1"], [*"abc"]
    )
    assert "transition 7" in model.warnings[0]
    assert "for 'x2'" in model.warnings[0]


@pytest.mark.parametrize(
    ("equations", "parameters", "message"),
    [
        ({"angle": "angle"}, [], "none for 'rate'"),
        (PENDULUM | {"torque": "0"}, [*"abc"], "'torque' is not a state"),
        (PENDULUM | {"Rate": "0"}, [*"abc"], "same state"),
        (["angle"], [], "one text for each of 'angle', 'rate'"),
        ({"angle", "rate"}, [], "must be a dict"),
        (["angle", 0], [], "must be text"),
        (PENDULUM, "abc", "list of names"),
        (PENDULUM, [*"abcd"], "No equation depends on 'd'"),
        (["angle", "a*rate - rate*a"], ["a"], "No equation depends on 'a'"),
        (PENDULUM, [*"ab"], "equation of 'rate'. 'c' is not a signal or parameter"),
        (PENDULUM, [*"abca"], "twice"),
        (PENDULUM, ["Torque"], "taken for the signal 'torque'"),
        (PENDULUM, ["a b"], "cannot name"),
        (PENDULUM, {"a": 1}, "give it as both"),
        (PENDULUM, {"a": (1, 0)}, "No value of 'a'"),
        (PENDULUM, {"a": (np.nan, 0)}, "NaN"),
        (
            ["angle", "sqrt(rate)"],
            [],
            r"'sqrt\(rate\)' is undefined.*transition 0, where 'rate' is -0.3",
        ),
        (["angle", "log(rate - rate)"], [], "undefined"),
        (["angle", "log(abs(angle) - abs(angle*(1 - 1e-15)))"], [], "within the rounding"),
        (["angle", "exp(1e3*angle)"], [], "beyond 1e.150"),
    ],
)
def test_refusals(equations, parameters, message):
    with pytest.raises(dd.DDReachError, match=message):
        dd.fit_equations(fitted().data, STATED, equations, parameters)


def test_from_a_log_to_a_verdict():
    model, rng = fitted(), np.random.default_rng(2)
    start, torques = dd.Zonotope([0.5, 0], 0.05 * np.eye(2)), box(0.05)
    sets, states = dd.reach(model, start, torques, 8), start.sample(200, rng, extreme=True)
    pushes = rng.choice([-1, 1], (200, 3)) * [1.2 * NOISE, 1.2 * NOISE, 0.05]
    for k in range(1, 9):
        states = pendulum(*states.T, pushes[:, 2]) + pushes[:, :2]
        assert sets[k].contains(states).all()
    assert (np.ptp(sets[8].bounds(), axis=0) < 1.15 * np.ptp(states, axis=0)).all()
    for margin, is_safe in ((0.03, True), (-0.01, False)):
        report = dd.check(sets, require=f"always(rate >= {states[:, 1].min() - margin})")
        assert (report.verdict == "safe") == is_safe
    assert dd.validate(model, log(20, seed=1), 1).passed
    linear, points = dd.linearize(model, start, torques), start.sample(50, rng)
    rest = pendulum(*points.T, 0.05) - points @ linear.A.T - 0.05 * linear.B.T - linear.offset
    assert linear.noise.contains(rest).all()
