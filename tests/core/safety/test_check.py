import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import ddreach as dd
from ddreach import lp
from support import seeds
from support.systems import box, random_system

UNIT, INF = box([0, 0], 1), np.inf
bounds = dd.Polyhedron.from_bounds


def proved(sets, **regions):
    report = dd.check(sets, **regions)
    assert all(proof.holds(sets[proof.step]) for proof in report.certificates)
    assert report.certificates or report.verdict != "safe"
    return report.verdict == "safe"


def obstacles(vertex, direction, rng):
    """Yield sets of each kind that touch the plane through the vertex from outside, there only."""
    n = len(vertex)
    edges = rng.normal(size=(n, n))
    edges *= np.sign(direction @ edges)
    cone = -np.linalg.inv(edges)
    yield lambda at, size: dd.Polyhedron([-direction], [-direction @ at])
    yield lambda at, size: dd.Polyhedron(cone, cone @ at)
    yield lambda at, size: bounds(at, at)
    yield lambda at, size: dd.Zonotope(at)
    yield lambda at, size: dd.Zonotope(at + size * edges.sum(axis=1), size * edges)
    yield lambda at, size: bounds(
        np.where(direction > 0, at, -INF), np.where(direction > 0, 1e20, at)
    )


@pytest.mark.parametrize("scale", [1e-8, 1e-4, 1, 1e4, 1e8])
@given(seed=seeds, n=st.integers(1, 5), p=st.integers(1, 40))
def test_a_sliver_of_overlap_is_never_safe_and_a_small_gap_is(scale, seed, n, p):
    rng = np.random.default_rng(seed)
    Z = dd.Zonotope(scale * rng.normal(size=n), scale * rng.normal(size=(n, p)))
    direction = rng.normal(size=n)
    outwards = Z.generators @ np.sign(direction @ Z.generators)
    for obstacle in obstacles(Z.center + outwards, direction, rng):
        for shift, safe in ((-1e-10, False), (0, False), (1e-4, True)):
            assert proved([Z], unsafe=obstacle(Z.center + (1 + shift) * outwards, scale)) == safe


@given(seeds, st.integers(1, 4), st.integers(1, 6))
def test_verdicts_agree_with_a_linear_program(seed, n, rows):
    rng = np.random.default_rng(seed)
    Z = dd.Zonotope(rng.normal(size=n), rng.normal(size=(n, 3)))
    A, b = rng.normal(size=(rows, n)), rng.normal(size=rows) - 1
    meets = linprog(np.zeros(3), A @ Z.generators, b - A @ Z.center, bounds=(-1, 1)).success
    units, weights = 10.0 ** rng.integers(-9, 9, n), 10.0 ** rng.integers(-15, 15, rows)
    scaled = dd.Polyhedron(weights[:, None] * A / units, weights * b)
    assert proved([np.diag(units) @ Z], unsafe=scaled) != meets


@pytest.mark.parametrize(
    "unsafe",
    [
        bounds([0, -INF], [INF, INF]),
        bounds([0, 0], [INF, INF]),
        bounds([0.5, 0.5], [0.5, 0.5]),
        bounds([-0.5, -1e-7], [0.5, 1e-7]),
        bounds([1, -1], [2, 1]),
        bounds([-1e20, -1e20], [1e20, 1e20]),
        bounds([-INF, -INF], [INF, INF]),
        dd.Polyhedron([[1e15, 0], [0, 1e-15]], [0, 0]),
        dd.Polyhedron([[1e308, 1e308], [-1e308, 1e308]], [0, 0]),
        dd.Polyhedron([[0, 0]], [0]),
        box([2, 0], 1),
        box([1e308, 0], 1.5e308),
    ],
)
def test_sets_that_other_libraries_call_disjoint_are_not_safe(unsafe):
    report = dd.check([UNIT], unsafe)
    assert (report.verdict, report.step, report.margins[0]) == ("inconclusive", 0, 0)


def test_an_empty_unsafe_set_is_never_met():
    assert proved([UNIT], unsafe=dd.Polyhedron([[1, 0], [-1, 0]], [0, -0.5]))
    assert proved([UNIT], unsafe=dd.Polyhedron([[0, 0]], [-1]))
    assert not proved([UNIT], safe=dd.Polyhedron([[0, 0]], [-1]))


@pytest.mark.parametrize("answer", ["fails", "lies"])
def test_a_solver_that_fails_or_lies_cannot_cause_safe(monkeypatch, answer):
    rng = np.random.default_rng(0)
    Z = dd.Zonotope(np.zeros(4), rng.normal(size=(4, 30)))
    vertex = Z.generators @ np.sign(np.ones(4) @ Z.generators)
    solve, calls = lp.LinearProgram.minimize, []

    def minimize(self, cost):
        calls.append(found := solve(self, cost))
        return (
            None
            if answer == "fails"
            else found._replace(multipliers=rng.normal(size=len(found.multipliers)))
        )

    monkeypatch.setattr(lp.LinearProgram, "minimize", minimize)
    for unsafe in (bounds(vertex * 0.999999, [INF] * 4), box(vertex * 0.999999 + 1, 1)):
        assert dd.check([Z], unsafe).verdict == "inconclusive"
    assert calls


def test_margins_and_ranges_of_steps():
    sets = [UNIT + np.array([3.0 * step, 0]) for step in range(4)]
    wall = bounds([7.5, -INF], [INF, INF])
    report = dd.check(sets, [box([0, 9], 1), dd.Region(wall, name="wall")])
    assert (report.verdict, report.step, report.unproved) == ("inconclusive", 3, ("wall",))
    np.testing.assert_allclose(report.margins, [6.5, 3.5, 0.5, 0])
    report = dd.check(sets, dd.Region(wall, steps=(1, 2)))
    assert (report.verdict, report.step, report.counterexample) == ("safe", None, None)
    np.testing.assert_allclose(report.margins, [INF, 3.5, 0.5, INF])
    assert not replace(report.certificates[0], vector=-report.certificates[0].vector).holds(sets[1])
    assert not report.certificates[0].holds(sets[3])


def test_a_region_on_some_states():
    Z = box([0, 10, 20], 1)
    assert proved([Z], unsafe=dd.Region(box([0, 20], 2), dims=[2, 0]))
    assert not proved([Z], unsafe=dd.Region(box([20, 0], 2), dims=[2, 0]))
    assert proved([Z], safe=dd.Region(box([20, 0], 2), dims=[2, 0]))


@pytest.mark.parametrize("kind", [bounds, dd.Zonotope.from_bounds])
def test_inside_a_safe_set_means_strictly_inside_each(kind):
    assert proved([UNIT], safe=kind([-1.0001, -2], [2, 2]))
    assert not proved([UNIT], safe=kind([-1, -2], [2, 2]))
    assert not proved([UNIT], safe=[kind([-2, -2], [2, 2]), kind([0, -2], [2, 2])])
    assert not proved([dd.Zonotope([0, 0])], safe=kind([0, -1], [0, 1]))


@given(seeds, st.integers(1, 4), st.integers(0, 5))
def test_a_zonotope_is_inside_a_slightly_larger_copy_only(seed, n, extra):
    rng = np.random.default_rng(seed)
    center, generators = rng.normal(size=n), rng.normal(size=(n, n + extra))
    for factor, safe in ((1 - 1e-10, False), (1, False), (1 + 1e-4, True)):
        report = dd.check(
            dd.Zonotope(center, generators), safe=dd.Zonotope(center, factor * generators)
        )
        assert (report.verdict == "safe") == safe


def test_a_safe_zonotope_with_too_many_facets_is_drawn_in():
    safe = dd.Zonotope(np.zeros(6), np.random.default_rng(0).normal(size=(6, 80)))
    assert dd.check(0.5 * safe, safe=safe).verdict == "safe"
    assert dd.check(1.001 * safe, safe=safe).verdict == "inconclusive"


def test_a_set_may_cross_the_seams_of_a_safe_union_but_no_gap():
    quarters = [
        bounds(np.minimum(c, 0), np.maximum(c, 0)) for c in [(2, 2), (-2, 2), (2, -2), (-2, -2)]
    ]
    assert proved([UNIT], safe=dd.Region(quarters))
    assert not proved([UNIT], safe=dd.Region(quarters[:3]))
    assert not proved([2 * UNIT], safe=dd.Region(quarters))
    left = bounds([-2, -2], [0, 2])
    assert proved([UNIT], safe=dd.Region([left, box([0.9, 0], [1, 2])]))
    assert not proved([UNIT], safe=dd.Region([left, bounds([1e-300, -2], [2, 2])]))


@given(seeds)
def test_a_union_of_grid_cells_is_safe_exactly_if_no_missing_cell_is_met(seed):
    rng = np.random.default_rng(seed)
    cells = [(bounds(at, np.add(at, 1)), rng.random() < 0.9) for at in np.ndindex(4, 4)]
    Z = dd.Zonotope(rng.uniform(1.5, 2.5, 2), rng.uniform(-0.45, 0.45, (2, 3)))
    expected = not any(Z.intersects(cell) for cell, kept in cells if not kept)
    assert proved([Z], safe=dd.Region([cell for cell, kept in cells if kept])) == expected


def test_the_width_is_divided_by_cause():
    model = dd.known_linear([[0.5]], [[2]], box(0, 1))
    report = dd.check(dd.reach(model, box(0, 8), box(10, 1), 2), bounds([35], [INF]), search=False)
    shares = {cause: share[0] for cause, share in report.width_shares.items()}
    expected = {
        "initial set": 2 / 6.5,
        "inputs": 3 / 6.5,
        "noise": 1.5 / 6.5,
        "model": 0,
        "reduction": 0,
    }
    assert shares == pytest.approx(expected, abs=1e-9)
    assert "from the inputs" in report.advice[0]


def test_an_uncertain_model_is_named_with_what_would_help():
    system = random_system(np.random.default_rng(0), thin=1e-3)
    sets = system.reach("matrix-zonotope", 1)
    report = dd.check(sets, dd.Region(box(sets[1].center, 0.1), steps=(1, 1)), search=False)
    text = " ".join(repr(pickle.loads(pickle.dumps(report))).split())
    assert report.width_shares["model"].min() > 0.8
    for phrase in (
        "(guaranteed)",
        "record more",
        "'set-membership'",
        "leave the region that the data",
    ):
        assert phrase in text


def test_a_report_cannot_be_mistaken_for_true():
    with pytest.raises(TypeError, match="verdict"):
        bool(dd.check([UNIT], UNIT))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dd.check([UNIT]), "nothing to check"),
        (lambda: dd.check([UNIT], [], ()), "nothing to check"),
        (lambda: dd.check([], UNIT), "`sets` is empty"),
        (lambda: dd.check([UNIT], dd.Region([])), "at least one piece"),
        (lambda: dd.check([UNIT], dd.Region(UNIT, steps=(0, 1))), "cannot be checked"),
        (lambda: dd.Region(UNIT, steps=(2, 1)), "2 is after 1"),
        (lambda: dd.check([UNIT], box(0, 1)), "dimension 1, and the states have 2"),
        (lambda: dd.check([UNIT], dd.Region(UNIT, dims=[0, 2])), "from 0 to 1"),
        (lambda: dd.Region(UNIT, dims=[1, 1]), "2 different states"),
        (lambda: dd.Region([dd.Region(UNIT, dims=[1, 0]), UNIT]), "same `dims`"),
        (lambda: dd.check([UNIT], np.eye(2)), "not a set that ddreach knows"),
        (lambda: dd.check([UNIT, None], UNIT), r"`sets\[1\]`"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(dd.DDReachError, match=message):
        call()


def test_a_safe_row_that_overflows_is_not_proved():
    rows = dd.Polyhedron([[1e200, 0], *np.eye(2), *-np.eye(2)], [1e200, *[1e130] * 4])
    assert not proved([box([0, 0], 1e119)], safe=rows)


def test_a_row_that_says_nothing_does_not_spoil_a_safe_set():
    assert proved([UNIT], safe=dd.Polyhedron([[0, 0], [1, 0]], [0, 2]))


def test_steps_and_states_are_never_silently_renumbered():
    inner = dd.Region(UNIT, dims=[1, 0], steps=(1, 1))
    for change in ({"dims": [0, 1]}, {"steps": (0, 1)}):
        with pytest.raises(dd.DDReachError, match="its own `dims` or `steps`"):
            dd.Region(inner, **change)
    with pytest.raises(dd.DDReachError, match="counts from 0 again"):
        dd.check(dd.ReachSets([UNIT] * 4)[1:][:3], inner)


def test_a_report_says_what_it_checked():
    unsafe = [
        dd.Polyhedron([[-1, 2], [0, 1]], [-9, 0.5]),
        dd.Region(dd.Polyhedron([[1], [-1]], [3, -4]), dims=[1], steps=(0, 0), name="slip"),
    ]
    text = repr(dd.check([UNIT], unsafe, box([0, 0], 2)))
    assert "Stay out of 'unsafe set 1': x1 - 2*x2 >= 9 and x2 <= 0.5." in text
    assert "'slip': x2 <= 3 and x2 >= 4, which NO state meets, at steps 0 to 0." in text
    assert "Stay inside 'safe set': a zonotope within [-2, -2] to [2, 2] on (x1, x2)." in text
