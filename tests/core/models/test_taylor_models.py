"""From a log to curved sets, against runs of the true machine."""

import itertools
import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import ddreach as dd
from ddreach.arrays import exact
from ddreach.expressions import Schedule, parse_equation
from ddreach.models.propagator import ZonotopePropagator
from ddreach.models.taylor import Coefficients
from ddreach.models.taylor.evaluation import evaluated
from ddreach.models.taylor.image import image
from ddreach.sets import taylor
from support.taylor import ends, model_of

NOISE = 2e-4
SKEWED = dd.Zonotope([NOISE, 0], NOISE * np.array([[1, 1], [1, -0.5]]))
START = dd.Zonotope.from_bounds([0.8, -0.2], [1.2, 0.2])
EQUATIONS = ["x1 + 0.2*x2", "a*x2 + b*x1**3 + c*u1"]


def spring(x, u):
    return np.stack(
        [x[..., 0] + 0.2 * x[..., 1], 0.9 * x[..., 1] - 0.2 * x[..., 0] ** 3 + 0.2 * u], -1
    )


@cache
def model(kind="equations"):
    rng = np.random.default_rng(0)
    z = rng.uniform(-1.6, 1.6, (300, 3))
    noise = SKEWED.center + rng.choice([-1, 1], (300, 2)) @ SKEWED.generators.T
    data = dd.Trajectories.from_transitions(z[:, :2], z[:, 2:], spring(z, z[:, 2]) + noise)
    if kind == "polynomial":
        return dd.fit_polynomial(data, SKEWED, 3)
    return dd.fit_equations(data, SKEWED, EQUATIONS, ["a", "b", "c"])


def extreme_runs(steps, law, start=START, count=24):
    """The noise stays at a corner, or turns to the opposite one once."""
    rng = np.random.default_rng(1)
    factors = np.clip(rng.uniform(-2, 2, (count, start.generators.shape[1])), -1, 1)
    x, corners = start.center + factors @ start.generators.T, rng.choice([-1, 1], (count, 3))
    turns, signals = rng.integers(0, 2 * steps, (count, 1)), []
    for k in range(steps + 1):
        pushes = corners * np.where(k < turns, 1, -1)
        signals.append(np.column_stack([x, u := law(x, pushes[:, 2])]))
        x = spring(x, u) + SKEWED.center + pushes[:, :2] @ SKEWED.generators.T
    return np.array(signals)


def assert_holds(sets, runs):
    for k in (*range(0, len(sets), 5), len(sets) - 1):
        states = runs[k, :, :2]
        assert sets[k].contains(states).all()
        assert np.any([each.contains(states) for each in sets.pieces[k]], axis=0).all()


def widths(sets, step=-1):
    return np.ptp(sets[step].bounds(), axis=0)


def plain(fitted, steps, start=START):
    propagator = ZonotopePropagator(fitted, start, 100, 0)
    for _ in range(steps):
        joint = propagator.state.cartesian_product(dd.Zonotope([0]))
        propagator.advance(dd.models.Drive(joint, {}))
    return [propagator.state]


@pytest.mark.parametrize(("kind", "steps"), [("equations", 30), ("polynomial", 10)])
def test_pieces_follow_a_set_that_one_zonotope_loses(kind, steps):
    sets = dd.reach(model(kind), START, [0], steps, max_pieces=12)
    runs = extreme_runs(steps, lambda x, push: 0 * push, count=200)
    assert_holds(sets, runs[:, :24])
    assert sets[0] is not None
    assert (sets[0].generators == START.generators).all()
    assert max(map(len, sets.pieces)) == 12
    assert (widths(sets) < 1.25 * np.ptp(runs[-1, :, :2], axis=0)).all()
    assert (widths(sets, 10) < widths(plain(model(kind), 10)) / 1.2).all()


def test_one_piece_is_all_that_a_budget_of_one_gives():
    one, many = (dd.reach(model(), START, [0], 25, max_pieces=most) for most in (1, None))
    assert all(pieces == (whole,) for pieces, whole in zip(one.pieces, one, strict=True))
    assert (widths(many) < widths(one)).all()
    assert_holds(one, extreme_runs(25, lambda x, push: 0 * push))


@pytest.mark.parametrize("value", [0, 1.5, "many", 10**12])
def test_a_bad_budget_is_refused(value):
    with pytest.raises(dd.DDReachError, match="max_pieces"):
        dd.reach(model(), START, [0], 3, max_pieces=value)


def test_a_set_that_grows_from_a_point_gets_its_factors_on_the_way():
    start = dd.Zonotope([1.2, 0])
    sets = dd.reach(model(), start, dd.Zonotope([0], [[0.01]]), 30, max_order=3, max_pieces=8)
    assert_holds(sets, extreme_runs(30, lambda x, push: 0.01 * push, start))
    assert all(each.generators.shape[1] <= 6 for each in (*sets, *sets.pieces[-1]))


def test_a_saturating_controller_acts_on_each_piece():
    controller = dd.Controller([[-1, -1]], -0.9, 0.9)
    sets = dd.reach(
        model(), START, dd.Zonotope([0], [[0.01]]), 15, controller=controller, max_pieces=8
    )
    runs = extreme_runs(
        15, lambda x, push: np.clip(0.01 * push - x.sum(axis=1), -0.9, 0.9), count=99
    )
    assert_holds(sets, runs[:, :24])
    assert all(each.contains(run[:24]).all() for each, run in zip(sets.signals, runs, strict=True))
    assert (widths(sets) < 2 * np.ptp(runs[-1, :, :2], axis=0)).all()
    assert dd.check(sets, require="always(u1 <= 0.901)", search=False).verdict == "safe"


def test_a_delay_and_a_constant_reference_keep_their_factors():
    reference = dd.Zonotope([0.9], [[0.1]])
    controller = dd.Controller.pid(
        0.5, 0, period=1, output=["x1"], reference=reference, constant_reference=True, delay=1
    )
    sets = dd.reach(model(), START, None, 12, controller=controller)
    assert max(map(len, sets.pieces)) == 1
    for goal, x in itertools.product((0.8, 1.0), START.vertices()):
        waiting = 0.0
        for signals in sets.signals:
            assert signals.contains([*x, waiting, goal])
            x, waiting = spring(x, waiting) + SKEWED.center, 0.5 * (goal - x[0])


def test_the_width_is_traced_to_its_causes():
    def advice(start, inputs, steps, **more):
        sets = dd.reach(model(), start, inputs, steps, **more)
        last = dd.Region(dd.Polyhedron([[1, 0]], [1e9]), steps=(steps, steps))
        return dd.check(sets, last, search=False).advice

    assert "from the initial set" in advice(START, [0], 5)[0]
    assert "from the noise" in advice([1, 0], [0], 5)[0]
    assert "from the inputs" in advice([1, 0], dd.Zonotope([0], [[0.1]]), 5)[0]
    wide = advice(dd.Zonotope([1, 0], 0.4 * np.eye(2)), [0], 27, max_pieces=1)
    assert "the model's curves" in wide[0]
    assert "`max_pieces`" in wide[1]
    assert "`max_pieces`" in advice(START, [0], 5, max_pieces=2)[1]
    assert "`max_pieces`" not in " ".join(advice(START, [0], 5))
    assert "`max_pieces`" not in " ".join(advice([1, 0], [0], 5, max_pieces=1))


@cache
def tank(equation="h - a*sqrt(h)"):
    level = np.linspace(0.1, 2, 40)
    data = dd.Trajectories.from_transitions(
        level, None, level - 0.2 * np.sqrt(level), state_names=["h"]
    )
    return dd.fit_equations(data, dd.Zonotope([0], [[1e-3]]), [equation], ["a"])


def test_a_set_that_leaves_a_domain_ends_with_the_name_of_the_term():
    with pytest.raises(dd.SetOverflowError, match=r"step 8.*'sqrt\(h\)'.*sqrt\(max") as error:
        dd.reach(tank(), dd.Zonotope.from_bounds([0.8], [1.5]), None, 20)
    assert len(error.value.sets) == 9
    assert "'sqrt(h)'" in dd.reach(tank(), [1], None, math.inf).no_proof


def test_a_tank_that_runs_empty_can_be_written():
    sets = dd.reach(tank("h - a*sqrt(max(h, 0))"), dd.Zonotope.from_bounds([0.8], [1.5]), None, 16)
    level, (lower, upper) = np.linspace(0.8, 1.5, 200), sets.bounds()
    for low, high in zip(lower, upper, strict=True):
        assert (low <= level).all()
        assert (level <= high).all()
        level = level - 0.2 * np.sqrt(np.maximum(level, 0))
    assert upper[-1] < 0.1


def test_a_set_that_only_overshoots_a_domain_is_split():
    fitted, start = tank("h - 0.2*sqrt(h) + a/(h*h - 1.9*h + 1)"), dd.Zonotope([1.1], [[0.9]])
    assert len(dd.reach(fitted, start, None, 1).pieces[1]) > 1
    with pytest.raises(dd.SetOverflowError, match="undefined"):
        dd.reach(fitted, start, None, 1, max_pieces=1)


def terms_of(text):
    return Schedule(parse_equation(text, ["x"]).known)


EXACT = {
    "min(x, 0.1)": lambda x: min(x, Fraction(1, 10)),
    "max(x, x**2)": lambda x: max(x, x * x),
    "max(x, -9)": lambda x: x,
    "x**7": lambda x: x**7,
    "1/(x/3 + 2)**2": lambda x: 1 / (x / 3 + 2) ** 2,
    "sqrt(x**2)": abs,
    "min(1/3, x + 7)": lambda x: Fraction(1, 3),
}


@pytest.mark.parametrize("text", EXACT)
def test_terms_hold_their_exact_values(text):
    ((_, factor),) = parse_equation(text, ["x"]).known.items()
    x = model_of({(0,): 0.2, (1,): 0.7}, {((0,), 0): 0.1})
    result = evaluated(terms_of(text), x)
    for a, b in itertools.product([[Fraction(k, 4)] for k in range(-4, 5)], ([-1], [1])):
        (lower,), (upper,) = ends(result, a, b)
        assert lower <= EXACT[text](ends(x, a, b)[0][0]) / factor <= upper


@pytest.mark.parametrize(
    "inside",
    ["x", "x**3", "min(x, 1)", "x + abs(x)/2", "x*exp(x)", "abs(x) - 1", "-2*exp(x)", "tanh(x)"],
)
def test_only_its_form_can_vouch_for_the_argument_of_a_root(inside):
    with pytest.raises(dd.SetOverflowError, match="undefined"), np.errstate(invalid="ignore"):
        evaluated(terms_of(f"sqrt({inside})"), model_of({(0,): 0.2, (1,): 0.7}))


@pytest.mark.parametrize("second", [0.0, -1.0])
@pytest.mark.parametrize("unknown", [None, [[0.5], [0.0]], [[0.5], [0.25]]])
def test_the_image_holds_the_remainders_and_what_the_data_leave_open(second, unknown):
    theta, generators = np.array([[3.0], [second]]), np.array(unknown or [[0], [0]], float)
    known = Coefficients(
        theta, np.array([[0.1, 0]]), np.array([[0.125, 0]]), unknown and generators
    )
    found = image(model_of({}, errors=1.0), known, np.array([0.7, 0]))
    (center,), (spanned,) = taylor.outlines(found.whole(), 99)
    assert found.remainders.shape[2] == (second != 0)
    for d in ([1, 0], [0, 1], [1, 3], [-1, 2]):
        true = abs(d @ exact(theta)).sum() + abs(d @ exact(generators)).sum() + abs(d[0]) / 8
        off = d[0] * (Fraction(0.1) + Fraction(0.7)) - d @ exact(center)
        assert true + abs(off) <= abs(d @ exact(spanned)).sum()


@pytest.mark.parametrize("radius", [0.0, 0.3])
def test_the_enclosure_of_a_step_holds_point_by_point(radius):
    joint = dd.Zonotope(
        [1, 0.2, 0], radius * np.array([[1, 0, 0, 0.5], [0, 1, 0, 0.5], [0, 0, 1, 0]])
    )
    found = model().enclose(joint)
    if not radius:
        assert np.allclose(found.slope, [[1, 0.2, 0], [-0.6, 0.9, 0.2]], atol=1e-3)
    left = found.unknown + dd.Zonotope([0, 0], np.diag(found.rounding))
    for factors in itertools.product((-1, 0, 1), repeat=4):
        z = joint.center + joint.generators @ factors
        line = found.center + found.slope @ (z - joint.center)
        assert left.contains(spring(z, z[2]) + SKEWED.center - line)
    assert np.array_equal(found.noise.generators, SKEWED.generators)


@pytest.mark.parametrize("fit", ["equations", "polynomial"])
def test_a_box_of_noise_and_an_input_reach_their_ends(fit):
    """Without noise in the log, any offset within the bound fits too, and doubles its effect."""
    x, u = np.random.default_rng(0).uniform(-1, 1, (2, 60))
    data, noise = dd.Trajectories.from_transitions(x, u, x / 2 + u), dd.Zonotope([0], [[0.01]])
    if fit == "equations":
        fitted = dd.fit_equations(data, noise, ["a*x1 + b*u1 + c"], ["a", "b", "c"])
    else:
        fitted = dd.fit_polynomial(data, noise, 2)
    (upper,) = dd.reach(fitted, [0], dd.Zonotope([0], [[0.1]]), 2)[2].bounds()[1]
    assert 1.5 * (0.1 + 0.02) <= upper < 0.2


@pytest.mark.parametrize("kind", ["equations", "polynomial"])
def test_a_start_whose_width_overflows_does_not_become_a_point(kind):
    start = dd.Zonotope([0, 0], [[1e308, 1e308], [0, 0]])
    with pytest.raises(dd.SetOverflowError, match="`initial`"), np.errstate(all="ignore"):
        dd.reach(model(kind), start, [0], 1)


def test_a_slope_is_found_where_a_probe_would_underflow():
    found = dd.linearize(model(), dd.Zonotope([0, 0], 1e-320 * np.eye(2)), [0])
    assert np.allclose(found.A, [[1, 0.2], [0, 0.9]], atol=1e-3)


def test_advice_names_only_what_the_kind_of_model_has():
    assert "measurement_noise" not in model().advice(too_wide=True)[0]
    x = np.linspace(-1, 1, 50)
    data = dd.Trajectories.from_transitions(x, None, x / 2)
    sets = dd.reach(dd.fit_smooth(data, dd.Zonotope([0], [[0.01]]), 0.1), [1], None, 1)
    report = dd.check(sets, dd.Polyhedron([[1]], [0.9]))
    assert report.verdict == "inconclusive"
    assert "No counterexample is sought" in report.advice[-1]
