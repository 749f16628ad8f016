"""Each term that makes one step hold its successors, against exact fractions."""

import numpy as np
import pytest

import ddreach as dd
from ddreach.models import Drive, successors
from ddreach.models.conformal.affine_tube import AffineTube
from ddreach.models.propagator import ZonotopePropagator
from ddreach.reachability import Simulator
from ddreach.sets import below, compact, rows, sharing, unchecked_enclosure
from support import machines
from support.rational import ends, fractions
from support.systems import box

N = 20
NONE, ZERO = np.zeros((N, 0)), np.zeros(N)
SURE, GUESSED = box(0, 1), dd.Zonotope([0], [1], basis="empirical")


class Stated(dd.Model):
    """It adds no allowance of its own, which would hide a missing one of the step."""

    basis = "guaranteed"

    def __init__(self, center=ZERO, slope=None, noise=NONE, unknown=NONE, errors=ZERO):
        self.state_dim = n = len(center)
        slope = np.zeros((n, n)) if slope is None else slope
        self.parts = unchecked_enclosure(center, slope, noise[:n], unknown[:n], errors[:n])

    def enclose(self, joint):
        return self.parts


class Stepping(dd.Model):
    state_dim, input_dim, basis = 1, 1, "guaranteed"

    def __init__(self, step):
        self.step = step


def radii(generators):
    return np.abs(fractions(generators)).sum(axis=1)


def hard_step(kind):
    """Return a model and a set, for which only one kind of rounding occurs."""
    slope, generators, noise = np.random.default_rng(0).uniform(0.5, 1, (3, N, N))
    return {
        "products": (Stated(slope=slope), generators[:, :1]),
        "underflow": (Stated(slope=1e-160 * slope), 1e-160 * generators[:, :1]),
        "merged": (Stated(noise=noise[:, :1], unknown=noise[:, :1] / 3), NONE),
        "stated": (Stated(errors=noise[0]), NONE),
    }[kind]


@pytest.mark.parametrize("kept", [0, 1])
@pytest.mark.parametrize("kind", ["products", "underflow", "merged", "stated"])
def test_a_step_holds_the_exact_successors(kind, kept):
    model, generators = hard_step(kind)
    start, parts = dd.Zonotope(ZERO, np.column_stack([generators, ZERO])), model.parts
    propagator = ZonotopePropagator(model, start, np.inf, kept)
    propagator.advance(Drive(start, {}))
    tied = np.abs(fractions(parts.slope) @ fractions(start.generators)).sum(axis=1)
    added = radii(np.column_stack([parts.noise.generators, parts.unknown.generators]))
    assert (ends(propagator.state)[1] >= tied + added + fractions(parts.rounding)).all()


@pytest.mark.parametrize(
    ("center", "generators"),
    [(0, [1, 2**-60]), (1, [1e-13]), (1e13, [1, *[2**-53] * 127])],
    ids=["beside a large one", "alone", "in a sum that rounds down"],
)
def test_negligible_generators_of_the_memory_are_not_lost(center, generators):
    state = dd.Zonotope([0], [1e-3])
    memory = dd.Zonotope([center], [[0, *generators]])
    propagator = ZonotopePropagator(Stated(ZERO[:1], np.eye(1)), state, np.inf, 0)
    propagator.advance(Drive(state, {}, memory))
    assert ends(propagator.state)[1][1] >= ends(memory)[1][0]


def test_kept_factors_outlast_order_reduction():
    start = dd.Zonotope([0, 0], [[1e-3, 1, 2, 3], [0, 1, -1, 2]])
    propagator = ZonotopePropagator(Stated(ZERO[:2], np.eye(2)), start, 1, 1)
    propagator.advance(Drive(start, {}))
    assert propagator.state.generators[:, 0].tolist() == [1e-3, 0]


def test_a_step_refuses_numbers_whose_products_could_overflow():
    for model, start in (Stated(ZERO[:1]), 1e151), (Stated(ZERO[:1], np.array([[1e100]])), 1e100):
        with pytest.raises(dd.SetOverflowError):
            successors(model, box(0, start))
    with pytest.raises(dd.SetOverflowError):
        dd.reach(Stepping(lambda x, u: box(0, 1e151)), [0], [0], 1)


def test_a_step_is_no_surer_than_its_model_and_its_sets():
    model = Stated(ZERO[:1])
    assert (model.step(SURE, None).basis, model.step(GUESSED, None).basis) == (
        "guaranteed",
        "empirical",
    )
    model.basis = "empirical"
    assert model.step(SURE, None).basis == dd.reach(model, SURE, None, 0).basis == "empirical"
    assert dd.reach(Stepping(lambda x, u: SURE), SURE, GUESSED, 1)[1].basis == "empirical"
    assert dd.reach(Stepping(lambda x, u: GUESSED), SURE, SURE, 1)[1].basis == "empirical"


def test_a_model_that_only_steps_gets_the_whole_input_set():
    sets = dd.reach(Stepping(lambda x, u: x + u), SURE, box(5, 2), 1)
    assert np.ravel(sets[1].bounds()) == pytest.approx([2, 8])


def test_sets_on_shared_factors_keep_the_weaker_basis():
    stacked = below(SURE, GUESSED), below(GUESSED, SURE), sharing(SURE, GUESSED, 1)
    for found in (*stacked, rows(GUESSED, slice(1)), compact(GUESSED, 1)):
        assert found.basis == "empirical"


def test_only_the_first_factors_are_shared():
    top, bottom = dd.Zonotope([0], [[1, 2]]), dd.Zonotope([0], [[1, 4]])
    assert sharing(top, bottom, 1).support([[1, -1], [1, 1]]) == pytest.approx([6, 8])


def test_a_tube_of_no_width_still_holds_the_prediction(monkeypatch):
    model, data = machines.fitted(machines.lagging)
    advance = AffineTube.advance
    monkeypatch.setattr(AffineTube, "advance", lambda *arguments: 0 * advance(*arguments))
    # The inputs are a few roundings apart, so the rounding of each prediction is all that counts.
    sets = dd.reach(model, data[:100], box(0.3, 1e-16), 12)
    simulator = Simulator(sets)
    for factors in np.random.default_rng(0).choice([-1.0, 1], (9, simulator.factors(12))):
        run = simulator.run(model.candidates().center, 12, factors)
        for reached, predicted in zip(sets[1:], fractions(run.signals[1:]), strict=True):
            lower, upper = ends(reached)
            assert lower <= predicted <= upper < lower + 1e-9


def test_a_tube_is_empirical_at_each_step_and_ends_where_it_overflows():
    model, data = machines.fitted(machines.lagging)
    for inputs in ([0], box(0, 0.1)):
        assert dd.reach(model, data[:100], inputs, 1)[1].basis == "empirical"
    with pytest.raises(dd.SetOverflowError):
        dd.reach(model, data[:100], box(0, 1e100), 1)


def test_a_tube_leaves_the_log_with_the_whole_range_of_a_controllers_inputs():
    model, data = machines.fitted(machines.lagging)
    sets = dd.reach(model, data[:100], box(0, 3), 1, controller=dd.Controller(0, -2, 2))
    assert sets.leaves_data_at == 0


def test_a_low_order_leaves_the_start_of_a_tube_as_it_is():
    model, start = machines.fitted(machines.lagging)[0], dd.Zonotope([0], [[0.1, 0.2]])
    assert np.array_equal(dd.reach(model, start, [0], 1, 1)[0].generators, start.generators)


def test_a_linearization_holds_the_exact_successors_beyond_the_rounding_of_its_offset():
    center, slope, start = np.random.default_rng(0).uniform(0.5, 1, (3, N))
    for large, small in (1, 1e-9), (1e-9, 1):
        local = dd.linearize(Stated(large * center, np.diag(small * slope)), start)
        predicted = fractions(local.A) @ fractions(start) + fractions(local.offset)
        assert (np.abs(predicted - fractions(large * center)) <= ends(local.noise)[1]).all()


def test_a_linearization_is_no_surer_than_its_domain():
    guessed = dd.Polyhedron([[1], [-1]], [1, 1], basis="empirical")
    assert dd.linearize(Stated(ZERO[:1]), guessed).basis == "empirical"
