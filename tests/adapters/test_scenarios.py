import io
import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import ddreach as dd
from ddreach_adapters import check_many, progress, scenarios
from support.conversions import cdd_matrix
from support.systems import METHODS, box, random_system

SYSTEM = random_system(np.random.default_rng(0), radius=0.5)
UNSAFE = dd.Polyhedron([[-1, 0]], [-8])
CASES = [
    *(box([x, 0], 0.1) for x in range(10)),
    box(0, 1),
    {"initial": [0, 0], "inputs": [99], "steps": 1, "safe": box([0, 0], 5)},
    {"initial": [0, 0], "input": [0]},
]


def results(**options):
    return check_many(SYSTEM.fit(), CASES, box(0, 0.1), 3, unsafe=UNSAFE, **options)


def essence(outcome):
    if isinstance(outcome, Exception):
        return type(outcome), str(outcome)
    run = outcome.counterexample
    return repr(outcome), outcome.margins.tolist(), run and run.states.tolist()


def test_results_come_in_order_and_an_error_loses_only_its_own():
    found = results()
    for case, report in zip(CASES[:10], found, strict=False):
        assert essence(report) == essence(
            dd.check(dd.reach(SYSTEM.fit(), case, box(0, 0.1), 3), UNSAFE)
        )
    assert [found[i].verdict for i in (0, 9, 11)] == ["safe", "counterexample", "counterexample"]
    assert "`initial` must have dimension 2" in str(found[10])
    assert "no key 'input'" in str(found[12])


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_an_executor_gives_the_serial_results(kind):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(4) if kind == "threads" else ProcessPoolExecutor(1, spawn) as executor:
        assert [*map(essence, results(executor=executor))] == [*map(essence, results())]


def test_a_scenario_that_cannot_travel_spares_its_batch(monkeypatch):
    monkeypatch.setattr(scenarios, "_TASKS", 1)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        found = check_many(
            SYSTEM.fit(), [[0, 0], lambda: 0, [9, 0]], [0], 1, unsafe=UNSAFE, executor=executor
        )
    assert (found[0].verdict, found[2].verdict) == ("safe", "counterexample")
    assert "`initial` must be a Zonotope" in str(found[1])


def test_foreign_sets_in_a_scenario_give_the_serial_results():
    def cases():
        wall = cdd_matrix([[-8, 1, 0]], "H")
        regions = [{"unsafe": wall}, {"safe": iter([wall])}, {"unsafe": cdd_matrix([[1, 1]], None)}]
        return [{"initial": [9, 0]} | each for each in regions] + [{"initial": wall}]

    serial = check_many(SYSTEM.fit(), cases(), [0], 0, unsafe=UNSAFE)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        found = check_many(SYSTEM.fit(), cases(), [0], 0, unsafe=UNSAFE, executor=executor)
    assert [*map(essence, found)] == [*map(essence, serial)]
    assert [type(each) for each in found] == [dd.Report] * 2 + [dd.DDReachError] * 2


def test_scenarios_may_differ_in_their_controller():
    model = dd.known_linear([[2]], [[1]], dd.Zonotope([0], [[0.1]]))
    limited = {"initial": [1], "controller": dd.Controller([[-1.5]], lower=-0.5)}
    effort = {"initial": [1], "unsafe": dd.Region(dd.Polyhedron([[1]], [-1.4]), dims=[1])}
    options = {"unsafe": dd.Polyhedron([[-1]], [-3]), "controller": dd.Controller([[-1.5]])}
    found = check_many(model, [[1], limited, effort], steps=5, **options)
    assert [report.verdict for report in found] == ["safe", "counterexample", "counterexample"]


def test_a_dask_cluster_gives_the_serial_results():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        found = results(executor=client.get_executor())
    assert [*map(essence, found)] == [*map(essence, results())]


@pytest.mark.parametrize("kind", [*METHODS, "polynomial", "lipschitz"])
def test_models_and_sets_pickle(kind):
    fits = {"polynomial": dd.fit_polynomial, "lipschitz": dd.fit_lipschitz}
    model = fits[kind](SYSTEM.data, SYSTEM.noise) if kind in fits else SYSTEM.fit(kind)
    sets = dd.reach(model, SYSTEM.initial, SYSTEM.inputs, 3)
    dd.check(sets, box([0, 0], 99))
    copy = pickle.loads(pickle.dumps(sets))
    again = dd.reach(copy.model, copy[0], copy.inputs, 3)
    assert (np.array(again.bounds()) == sets.bounds()).all()


def test_a_bar_appears_on_a_terminal_only(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    for is_terminal in (True, False):
        stream = io.StringIO()
        stream.isatty = lambda is_terminal=is_terminal: is_terminal
        monkeypatch.setattr(sys, "stderr", stream)
        results()
        assert ("0/13" in stream.getvalue()) == is_terminal


def test_max_pieces_is_shared_or_a_scenario_s_own():
    states = np.linspace(-2, 2, 9)[:, None]
    data = dd.Trajectories.from_transitions(states, None, states**4)
    model = dd.fit_equations(data, box([0], 1e-6), ["x1**4"])
    cases = [box([1], 1), {"initial": box([1], 1), "max_pieces": 16}]
    found = check_many(model, cases, steps=1, require="always[1:1](x1 > -0.1)", max_pieces=1)
    assert [report.verdict for report in found] == ["inconclusive", "safe"]
