"""Tubes around a user's regressor or finished model, against simulations of the true machines."""

import functools
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.signal import lfilter
from scipy.stats import binom
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

import ddreach as dd
import ddreach_adapters as adapters
from support.machines import held, lagging, tanks

STEPS = 6


def heater(rng, count=400, u=None):
    """A first-order machine in degrees, with a valve of four positions."""
    u = np.floor(2 + 2 * held(rng, count, hold=3)) if u is None else u
    pushed = u[:, 0] + rng.normal(0, 0.05, len(u))
    return 20 + lfilter([0, 2], [1, -0.8], pushed)[:, None], u


def simulate(outputs, inputs):
    y, memory, run = outputs[:, -1], outputs.shape[1] - 1, []
    for u in inputs[:, memory:].transpose(1, 0, 2):
        run.append(y := 20 + 0.8 * (y - 20) + 2 * u)
    return np.stack(run, axis=1)


class LeastSquares:
    def fit(self, X, y):
        self.weights = np.linalg.lstsq(np.column_stack([X, np.ones(len(X))]), y, rcond=None)[0]

    def predict(self, X):
        return X @ self.weights[:-1] + self.weights[-1]


@functools.cache
def log(machine=heater, seed=0, count=400):
    return dd.Trajectories(*machine(np.random.default_rng(seed), count))


@functools.cache
def own(kind):
    if kind == "finished":
        return dd.calibrate(simulate, log(), STEPS, memory=2)
    return dd.fit_calibrated(log(), STEPS, memory=1, predictor=LeastSquares())


both = pytest.mark.parametrize("kind", ["finished", "regressor"])


@both
@pytest.mark.parametrize("history", [True, False])
def test_the_tube_of_a_plan_holds_the_true_machine(kind, history):
    rng, data, plan = np.random.default_rng(1), log(seed=1), np.array([3.0, 3, 0, 1, 1, 2])
    start = data[:50] if history else data.x[50]
    lower, upper = (each[1:, 0] for each in dd.reach(own(kind), start, plan, STEPS).bounds())
    pushed = plan + rng.normal(0, 0.05, (2000, STEPS))
    runs = 20 + lfilter([2], [1, -0.8], pushed) + (data.x[50] - 20) * 0.8 ** np.arange(1, 7)
    assert ((lower <= runs) & (runs <= upper)).all(axis=1).mean() > 0.95
    assert (upper - lower < 10 * runs.std(axis=0)).all()


@pytest.mark.parametrize(
    ("machine", "predictor", "widest"),
    [
        (tanks, make_pipeline(PolynomialFeatures(), Ridge(0.01)), 0.1),
        (tanks, SVR(), 0.3),  # takes one output only
        (heater, MultiOutputRegressor(LinearRegression()), 2),  # takes a table only
    ],
)
def test_regressors_of_scikit_learn_cover_a_new_run(machine, predictor, widest):
    model = dd.fit_calibrated(log(machine, count=250), 4, memory=0, predictor=predictor)
    result = dd.validate(model, log(machine, 1), 4)
    assert result.coverage > 0.9
    assert (result.widths < widest).all()
    assert type(predictor).__name__ in model.assumptions[1]


def test_the_chosen_memory_reaches_past_a_delay_and_a_stated_delay_is_kept():
    def late(rng, count):
        u = held(rng, count, hold=1)
        return lfilter([0] * 12 + [1], [1, -0.5], u, axis=0) + rng.normal(0, 0.01, u.shape), u

    model = dd.fit_calibrated(log(late), STEPS, predictor=LeastSquares())
    assert model.memory >= 11
    assert dd.validate(model, log(late, 1), STEPS).widths < 0.1
    model = dd.fit_calibrated(log(lagging), STEPS, delay=4, predictor=LeastSquares())
    plans = np.array([[0.0] * 6, [1.0] * 6])[..., None]
    runs = model.predict(log(lagging)[:50], log(lagging).x[[50, 50]], plans)
    assert (runs[0] == runs[1]).ravel().tolist() == [True] * 5 + [False] * 2


def test_a_log_without_inputs_gets_both_kinds():
    data = dd.Trajectories(lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=400)))
    decay = 0.5 ** np.arange(1, 4)[:, None]
    for model in (
        dd.calibrate(lambda outputs, inputs: outputs[:, -1:] * decay, data[:300], 3, memory=1),
        dd.fit_calibrated(data[:300], 3, predictor=LeastSquares()),
    ):
        assert dd.reach(model, [2], None, 3)[1].center == pytest.approx([1], abs=0.3)
        assert dd.validate(model, data[300:], 3).coverage > 0.85


def test_the_users_object_is_not_changed_and_its_earlier_fit_does_not_count():
    forest = RandomForestRegressor(2, max_depth=3, warm_start=True)
    fresh = dd.fit_calibrated(log(count=100), 2, memory=0, predictor=forest)
    before = pickle.dumps(forest.fit(np.eye(2), [5, 6]))
    used = dd.fit_calibrated(log(count=100), 2, memory=0, predictor=forest)
    assert pickle.dumps(forest) == before
    assert np.array_equal(*(dd.reach(each, [30], [1], 2).bounds() for each in (fresh, used)))


def test_a_tree_is_tested_on_windows_that_it_did_not_see_and_widens_beyond_the_log():
    model = dd.fit_calibrated(log(), 3, memory=0, predictor=DecisionTreeRegressor())
    assert dd.validate(model, log(seed=1), 3).coverage > 0.9
    inside, beyond = (dd.reach(model, [35], [u], 3) for u in (3, 6))
    assert np.array_equal(inside[3].center, beyond[3].center)
    assert beyond[3].generators > 3 * inside[3].generators
    assert inside.leaves_data_at is None
    assert "leaves what the log covers at step 0" in beyond.warnings[0]


def test_simulate_gets_copies_in_the_logs_units_for_the_whole_horizon():
    calls = []

    def spy(outputs, inputs):
        calls.append((outputs.copy(), inputs.copy()))
        result = simulate(outputs, inputs)
        outputs[:], inputs[:] = np.nan, np.nan
        return result

    data, valve = log(), np.array([0, 0.1, 0.3, 0.7])
    u = valve[data.u.astype(int)]
    dd.reach(dd.calibrate(spy, dd.Trajectories(data.x, u), STEPS, 2), [30], [0.3, 0.1], 2)
    assert {(y.shape[1:], u.shape[1:]) for y, u in calls} == {((3, 1), (8, 1))}
    assert all(np.isin(u, valve).all() for _, u in calls)
    assert calls[-1][0].ravel().tolist() == [30] * 3
    assert calls[-1][1][0, 2:, 0].tolist() == [0.3] + [0.1] * 5


def test_a_finished_model_says_that_it_may_flatter_itself_and_has_no_margin_for_repeats():
    rng = np.random.default_rng(0)
    data = dd.Trajectories(*heater(rng, u=np.tile(log().u[:40], (10, 1))))
    assert dd.fit_calibrated(data, STEPS, memory=0, predictor=LeastSquares()).findings.repeats
    model = dd.calibrate(simulate, data, STEPS)
    assert model.findings.repeats_widening == 1
    assert "flatters itself" in " ".join(model.assumptions)


@both
def test_a_counterexample_is_the_prediction_and_sets_export_and_plot(kind, tmp_path):
    model, hot = pickle.loads(pickle.dumps(own(kind))), dd.Polyhedron([[-1]], [-40])
    plans = [{"initial": [30], "inputs": dd.Zonotope([u], [[0.0]])} for u in (1, 3)]
    safe, unsafe = adapters.check_many(model, plans, steps=STEPS, unsafe=hot)
    assert (safe.verdict, safe.basis) == ("safe", "empirical")
    assert unsafe.counterexample.states.ravel() == pytest.approx(
        [30, 34, 37.2, 39.76, 41.8], abs=0.1
    )
    sets = dd.reach(model, log()[:50], [1], STEPS)
    adapters.export_sets(sets, tmp_path / "sets.json")
    assert adapters.load_sets(tmp_path / "sets.json").assumptions == sets.assumptions
    history = adapters.plot(sets, 0, ax=Figure().subplots()).lines[-1]
    assert history.get_ydata()[-1] == log().x[50, 0]


@pytest.mark.parametrize("kind", ["finished", "regressor"])
def test_the_guarantee_spares_exactly_the_runs_that_the_binomial_law_allows(kind):
    rng = np.random.default_rng(0)
    runs = [heater(rng, u=rng.integers(0, 4, (4, 1)).astype(float)) for _ in range(120)]
    runs = [(y + 10 * rng.random() * 0.8 ** np.arange(4)[:, None], u) for y, u in runs]
    data, claim = dd.Trajectories(*map(list, zip(*runs, strict=True))), (0.8, 0.9)
    if kind == "finished":
        model = dd.calibrate(simulate, data, 3, 0, *claim)
    else:
        model = dd.fit_calibrated(data, 3, *claim, memory=0, predictor=LeastSquares())
    needs = []
    for y, u in runs[1::2]:
        lower, upper = (each[1:] for each in dd.reach(model, y[0], u[:3], 3).bounds())
        needs.append((abs(2 * y[1:] - lower - upper) / (upper - lower)).max())
    spared = max(r for r in range(60) if binom.cdf(r, 60, 0.2) <= 0.1)
    assert sorted(needs)[-1 - spared] == pytest.approx(1)


@both
def test_what_needs_an_enclosure_is_refused_by_name(kind, tmp_path):
    model, box = own(kind), dd.Zonotope([1], [[0.5]])
    safe = dd.Polyhedron([[1]], [99])
    for name, ask in {
        "A set of inputs or starts.*your": lambda: dd.reach(model, [30], box, 2),
        "A set of inputs or starts.*one plan": lambda: dd.reach(model, box, [1], 2),
        "set.*your": lambda: dd.reach(model, [30], box, 2, controller=dd.Controller(0)),
        "`save_model`.*pickle": lambda: adapters.save_model(model, tmp_path / "model"),
        "`linearize`": lambda: dd.linearize(model, box, box),
        "`safe_starts`": lambda: dd.safe_starts(model, box, 2, safe, box),
        "`safe_inputs`.*your.*check_many": lambda: dd.safe_inputs(model, [30], 2, safe, box),
    }.items():
        with pytest.raises(dd.DDReachError, match=name):
            ask()


NOISE = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (lambda y, u: simulate(y, u) * np.nan, "`simulate`.*NaN"),
        (lambda y, u: simulate(y, u)[:, 1:], r"must return shape \(64, 6, 1\)"),
        (lambda y, u: None, "no usable prediction"),
        (lambda y, u: simulate(y, u) + NOISE.normal(0, 0.05), "Two calls"),
        (lambda y, u: simulate(y - y.mean() + 35, u), "others in the stack"),
        (lambda y, u: simulate(y, u[:, [1, 2, 3, 4, 5, 5]]), "depend on the inputs from step"),
        (lambda y, u: simulate(y, u[:, [0, 1, 2, 3, 5, 5]]), "step 5 depend on the inputs from"),
        (Ridge(), "goes to `fit_calibrated`"),
    ],
)
def test_a_faulty_simulate_is_refused(faulty, message):
    with pytest.raises(dd.DDReachError, match=message):
        dd.calibrate(faulty, log(), STEPS)


def predicting(predict):
    return type("Faulty", (LeastSquares,), {"predict": predict})()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"predictor": Ridge}, r"Pass Ridge\(\)"),
        ({"predictor": simulate}, "goes to `calibrate`"),
        ({"predictor": Ridge(), "degree": 1}, "`degree` is for the built-in"),
        ({"predictor": Ridge(alpha=-1)}, "`fit` of your Ridge raised"),
        ({"predictor": predicting(lambda _, X: X[:, 0] * np.nan)}, "your Faulty.*NaN"),
        ({"predictor": predicting(lambda _, X: X)}, "your Faulty must return shape"),
        ({"predictor": predicting(lambda _, X: X[:, 0] - X.mean())}, "others in the stack"),
    ],
)
def test_a_faulty_predictor_is_refused(arguments, message):
    with pytest.raises(dd.DDReachError, match=message):
        dd.fit_calibrated(log(), STEPS, memory=0, **arguments)


def test_a_fault_in_a_later_call_is_refused_with_its_cause():
    def fragile(outputs, inputs):
        return simulate(outputs, np.arange(4)[inputs.astype(int)]) + 0 * np.sqrt(outputs)

    model = dd.calibrate(fragile, log(), STEPS)
    with pytest.raises(dd.DDReachError, match="`simulate` raised IndexError") as refusal:
        dd.reach(model, [30], [7], STEPS)
    assert isinstance(refusal.value.__cause__, IndexError)
    with pytest.raises(dd.DDReachError, match="NaN"):
        dd.reach(model, [-1], [1], STEPS)
    with pytest.raises(dd.SetOverflowError):
        dd.reach(own("regressor"), [30], [1e30], STEPS)


def test_single_precision_is_no_fault():
    def rough(outputs, inputs):
        return simulate(outputs, inputs) + 1e-5 * np.sin(len(outputs))

    assert dd.validate(dd.calibrate(rough, log(), STEPS), log(seed=1), STEPS).passed
