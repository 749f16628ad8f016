"""A step is proved by its whole set, or by every one of its pieces."""

import functools
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import shapely

import ddreach as dd
from ddreach.safety import piecewise
from ddreach.safety.specification import as_requirements
from ddreach.safety.temporal import as_formulas, bounds
from ddreach.sets import Pieces
from support.pieces import arc, in_pieces, stack, with_piece
from support.rational import fractions
from support.systems import box

between = dd.Polyhedron.from_bounds
HOLE = between([-0.5, -0.5], [0.5, 0.5])
WALLS = [[-2, -2], [-0.3, 2]], [[0.3, -2], [2, 2]], [[-2, -2], [2, -0.3]], [[-2, 0.3], [2, 2]]
ROOMS = " or ".join(
    f"(x1 > {a} and x1 < {c} and x2 > {b} and x2 < {d})" for (a, b), (c, d) in WALLS
)
# An arc around the origin meets each of these, and its whole set does not.
QUESTIONS = {
    "a polyhedron": {"unsafe": HOLE},
    "a zonotope": {"unsafe": dd.Zonotope([0, 0], [[0.3, 0.2], [-0.3, 0.2]])},
    "a union": {"unsafe": dd.Region([between([5, 5], [6, 6]), HOLE])},
    "rooms": {"safe": dd.Region([between(*each) for each in WALLS])},
    "a clause": {"require": "always(abs(x1) > 0.5 or abs(x2) > 0.5)"},
    "many clauses": {"require": f"always({ROOMS})"},
}
HALF_PLANES = {
    "a half-plane": {"unsafe": dd.Polyhedron([[-1, -1]], [-1.6])},
    "walls": {"safe": dd.Polyhedron([[1, 1], [0, -1]], [1.6, 9])},
    "a condition": {"require": "always(x1 + x2 < 1.6)"},
}
each_question = pytest.mark.parametrize("name", [*QUESTIONS, *HALF_PLANES])


def asked(sets, name):
    return dd.check(sets, **(QUESTIONS | HALF_PLANES)[name])


def outline(zonotope):
    return shapely.multipoints(zonotope.vertices()).convex_hull


def assert_certified(sets, report):
    """The check for one zonotope, in fractions, is the oracle of that for a stack."""
    assert report.verdict == "safe"
    for proof in report.certificates:
        assert proof.holds(sets[proof.step])
        for number in () if proof.pieces is None else proof.among[[0, -1]]:
            assert replace(proof, pieces=None).holds(proof.pieces[int(number)])


@each_question
def test_the_pieces_prove_what_the_whole_set_cannot(name):
    sets = in_pieces([arc(24)])
    assert asked(list(sets), name).verdict == "inconclusive"
    report = pickle.loads(pickle.dumps(asked(sets, name)))
    assert_certified(sets, report)
    covered = [each.among for each in report.certificates if each.pieces is not None]
    assert set(np.concatenate(covered)) == set(range(24))


@each_question
def test_one_bad_piece_is_found_at_any_position(name):
    good, bad = arc(7, last=2), [1, 1] if name in HALF_PLANES else [0.2, 0.2]
    assert asked(in_pieces([good], [box([0, 0], 1.5)]), name).verdict == "safe"
    for index in 0, 3, -1:
        sets = in_pieces([with_piece(good, index, bad)], [box([0, 0], 1.5)])
        assert asked(sets, name).step == 0


@each_question
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_piece_that_is_no_number_never_passes(name, value):
    for index, part in (0, "center"), (7, "generators"), (11, "center"):
        pieces = with_piece(arc(12, last=2), index, **{part: value})
        assert asked(in_pieces([pieces], [box([0, 0], 1.5)]), name).step == 0


@each_question
def test_a_bad_piece_is_found_though_the_search_begins_elsewhere(name, monkeypatch):
    monkeypatch.setattr(piecewise, "_deepest", lambda *_: 0)
    monkeypatch.setattr(piecewise, "_REFINEMENTS", 0)
    pieces = with_piece(arc(24), 17, generators=[[1.2, 0], [1.7, 0]], center=[0.6, 0.8])
    assert asked(in_pieces([pieces]), name).step == 0


def test_every_part_of_a_union_is_held_against_the_pieces():
    assert dd.check(in_pieces([arc()]), dd.Region([HOLE, box([0, 1], 0.1)])).step == 0


def test_a_proof_serves_another_piece_only_with_all_its_inequalities():
    proofs = dd.check(box([0, 0], 0.5), dd.Region([box([x, 0], 1) for x in (-2, 2)])).certificates
    found = piecewise.clearances(proofs, stack([[-2, 0], [0, 0], [2, 0]], 0.5 * np.eye(2)))
    assert (found > 0).tolist() == [False, True, False]


@pytest.mark.parametrize("seed", range(8))
def test_verdicts_and_margins_agree_with_the_geometry(seed):
    rng = np.random.default_rng(seed)
    directions = rng.normal(size=(30, 2))
    centers = directions / np.hypot(*directions.T)[:, None] * rng.uniform(0.9, 2, (30, 1))
    pieces = stack(centers, 0.08 * rng.normal(size=(30, 2, 3)))
    obstacle = dd.Zonotope([0, 0], 0.25 * rng.normal(size=(2, 3)))
    distance = shapely.distance(outline(obstacle), [outline(each) for each in pieces]).min()
    for unsafe in obstacle, dd.Polyhedron(*obstacle.halfspaces()):
        report = dd.check(sets := in_pieces([pieces]), unsafe)
        assert (report.verdict == "safe") == (distance > 0)
        assert report.margins[0] <= distance
        if distance:
            assert_certified(sets, report)


@pytest.mark.parametrize("name", HALF_PLANES)
@pytest.mark.parametrize("radius", [0.79, 9])
def test_the_margin_is_that_of_the_pieces_whether_or_not_the_whole_set_is_clear(name, radius):
    pieces = arc(radius=0.5)
    gap = 1.6 - max(each.support([1, 1]) for each in pieces)
    report = asked(in_pieces([pieces], [box([0, 0], radius)]), name)
    assert report.margins[0] == pytest.approx(gap if name == "a condition" else gap / 2**0.5)


def test_the_margin_of_alternatives_is_that_of_the_worst_piece():
    pieces = stack([[3, 0], [0, 2], [1, 1]], [[0.5], [-0.5]])
    assert 0.4 < dd.check(in_pieces([pieces]), require="x1 > 0 or x2 > 0").margins[0] <= 1
    found = dd.check(in_pieces([pieces]), require="x1 > 0.75 or x2 > 0.75").margins[0]
    assert found == pytest.approx(0.25)


@each_question
def test_the_whole_set_proves_what_its_pieces_cannot(name):
    sets = in_pieces([stack([[-1, 0]], 5 * np.eye(2))], [box([-1, 0], 0.1)])
    assert_certified(sets, asked(sets, name))


def test_the_whole_set_may_clear_one_wall_and_the_pieces_another():
    sets = in_pieces([stack([[0, 0]], np.diag([1, 9]))], [box([0, 0], [9, 1])])
    report = dd.check(sets, safe=between([-2, -3], [2, 3]))
    assert_certified(sets, report)
    assert sum(len(each.piece.b) for each in report.certificates) == 4
    assert report.margins[0] == pytest.approx(1)
    assert dd.check(sets, safe=between([-2, -3], [1, 3])).step == 0


def test_the_last_of_many_walls_counts():
    angles = np.linspace(0, 6, 40)
    A, sets = (
        np.column_stack([np.cos(angles), np.sin(angles)]),
        in_pieces([arc()], [box([0, 0], 9)]),
    )
    assert dd.check(sets, safe=dd.Polyhedron(A, [2] * 40)).verdict == "safe"
    for row in 0, 20, 39:
        assert dd.check(sets, safe=dd.Polyhedron(A, 2 - 2 * np.eye(40)[row])).step == 0


def test_regions_on_some_signals_and_moving_ones():
    flat = arc()
    pieces = stack(np.insert(flat.centers, 1, 7, axis=1), np.insert(flat.generators, 1, 0, axis=1))
    states, names = [pieces.rows(slice(2)).box()] * 2, ["x1", "x2", "u"]
    sets = in_pieces([pieces] * 2, states, signals=[pieces.box()] * 2, signal_names=names)
    gap = between([-0.7, 0.7], [-0.5, 0.9])  # of (u, x1), where the arc is open
    assert_certified(sets, dd.check(sets, dd.Region(gap, dims=["u", "x1"])))
    assert dd.check(sets, dd.Region(gap, dims=["x1", "u"])).step == 0
    assert_certified(sets, dd.check(sets, require="always(abs(x1) > 0.5 or abs(u) > 0.5)"))
    wide = in_pieces([pieces] * 2, [box([0, 0], 9)] * 2, signals=sets.signals, signal_names=names)
    assert_certified(wide, dd.check(wide, HOLE))
    moving = dd.Region.moving([HOLE, between([0.5, 0.5], [1, 1])])
    assert dd.check(in_pieces([flat] * 2), moving).step == 1


@pytest.mark.parametrize("scale", [1e-320, 1, 1e140])
def test_gaps_are_lower_bounds_in_exact_arithmetic(scale):
    rng = np.random.default_rng(0)
    pieces = stack(scale * rng.normal(size=(20, 3)), scale * rng.normal(size=(20, 3, 4)))
    A, b, weights = rng.normal(size=(3, 3)), scale * rng.normal(size=3), rng.uniform(size=3)
    A[0, 1:] = 0
    for given, mix in (None, np.eye(3)), (weights, weights[None]):
        rows, ends = fractions(mix) @ fractions(A), fractions(mix) @ fractions(b)
        reach = np.abs(rows @ fractions(pieces.generators)).sum(axis=2)
        true, found = fractions(pieces.centers) @ rows.T - ends - reach, pieces.gaps(A, b, given)
        assert (fractions(found) <= true).all()
        assert np.allclose(found, true.astype(float), rtol=0, atol=1e-12 * scale + 1e-300)


def test_a_gap_to_a_far_wall_is_a_lower_bound_too():
    assert stack([[-1]], [[0]]).gaps(np.ones((1, 1)), np.array([-1e20])) < 1e20


def test_the_box_around_pieces_holds_what_their_sums_lose():
    around = stack([[0]], [[1, 1e-17]]).box()
    assert np.abs(fractions(around.generators)).sum() - abs(around.center[0]) > 1


def test_the_rounding_of_an_unsafe_zonotope_counts_against_a_piece():
    """It reaches from −2e20 to 1, and in floats to 0."""
    unsafe = dd.Zonotope([-1e20], [[1e20, 1]])
    proof = dd.Certificate(0, "", "apart", unsafe, None, [1], 1)
    assert (piecewise.clearances([proof], stack([[0.5], [1e9]], [[0]])) > 0).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("kind", "piece", "vector"),
    [
        ("apart", dd.Polyhedron([[2, 0], [0, 1]], [2, 0]), [0.5, 1]),
        ("apart", dd.Zonotope([0.25, 0.25], [[0.25], [0.25]]), [1, 1]),
        ("inside", dd.Polyhedron([[1, 0], [-1, -1]], [99, -1]), None),
    ],
)
def test_a_certificate_is_checked_exactly_for_each_of_its_pieces(kind, piece, vector, monkeypatch):
    """Each says that x1 + x2 > 1."""
    monkeypatch.setattr("ddreach.limits.BLOCK", 1)
    good = stack(np.full((20, 2), 3), [[0.5, 0], [0.25, -0.25]])

    def holds(pieces, among=None):
        proof = dd.Certificate(0, "", kind, piece, None, vector, 1, pieces=pieces, among=among)
        return proof.holds(box([9, 9], 0))

    for index in 0, 19:
        assert holds(with_piece(good, index, [2, 1e-300]))
        assert not holds(with_piece(good, index, [2, 0]))
        assert not holds(with_piece(good, index, [9, np.nan]))
        assert holds(with_piece(good, index, [2, 0]), np.arange(1, 19))


def test_negative_multipliers_certify_no_piece():
    proof = dd.Certificate(0, "", "apart", dd.Polyhedron([[1]], [5]), None, [-1], 1)
    assert not replace(proof, pieces=stack([[0]], [[1]])).holds(box(0, 1))


def test_the_targets_are_few_and_come_from_a_piece_that_fails():
    sets = in_pieces([arc(200)])
    for unsafe, safe in (
        (dd.Polyhedron([[0, -1]], [-0.5]), None),
        (None, between([-9, -9], [9, 0.5])),
    ):
        (region,) = as_requirements(unsafe, safe, sets.signal_names, 2, 0, None)
        (target,) = region.at(sets, 0).targets
        assert target.reached.center == pytest.approx([0, 1], abs=0.05)


def test_a_formula_is_not_aimed_at_where_the_pieces_prove_it():
    steps = [arc(12, last=2)] * 30
    steps[13] = with_piece(steps[13], 4, [0, 0])
    (formula,) = as_formulas(QUESTIONS["a clause"]["require"], in_pieces(steps))
    assert {target.step for target in formula.targets()} == {13}


def test_pieces_must_fit_their_sets():
    for steps in [arc()], [arc(), arc()[:0]], [arc(), arc().rows([0])]:
        with pytest.raises(dd.DDReachError, match="pieces are not those"):
            in_pieces(steps, [box([0, 0], 2)] * 2)


def test_slices_and_the_pieces_of_one_step():
    sets = in_pieces([with_piece(arc(), 3, [0, 0]), arc(), arc()])
    assert [dd.check(each, HOLE).step for each in (sets[:2], sets[1:], sets[::-1])] == [0, None, 2]
    assert [len(dd.check(each, HOLE).unproved) for each in sets.pieces] == [1, 0, 0]
    guess = Pieces.of([box([1, 1], 0), dd.Zonotope([1, 1], basis="empirical")])
    assert dd.check(in_pieces([guess], [box([0, 0], 2)]), HOLE).basis == "empirical"


def test_only_a_whole_set_stands_for_the_steps_that_repeat():
    sets = dd.reach(dd.known_linear([[0.5]], None, box(0, 1)), [0], None, math.inf)
    trace = replace(sets.trace, pieces=(stack([[0]], [[0]]),) * len(sets))
    report = dd.check(dd.ReachSets(sets, trace=trace), dd.Polyhedron([[-1]], [-1]), search=False)
    assert report.step == sets.repeats_from


class Squaring(dd.Model):
    """x⁺ = x² + u, which one affine enclosure of [0, 1] serves badly."""

    state_dim = input_dim = 1

    def enclose(self, joint):
        (x, u), radius = joint.center, np.abs(joint.generators[0]).sum()
        return dd.Enclosure([x * x + u], [[2 * x, 1]], unknown=box(0, radius**2))


@functools.cache
def squared(controller=None, added=0.0, steps=1):
    starts = [box(0.5, 0.5), *(box(x, 1 / 32) for x in np.arange(1, 32, 2) / 32)]
    sets, *runs = (dd.reach(Squaring(), z, [added], steps, controller=controller) for z in starts)
    pieces = tuple(Pieces.of([(run.signals or run)[k] for run in runs]) for k in range(steps + 1))
    return sets, dd.ReachSets(sets, trace=replace(sets.trace, pieces=pieces))


@pytest.mark.parametrize("text", ["diff(x1) > {}", "x1 < 0.3 or x1 > 0.7 or diff(x1) < 0.6 - {}"])
def test_a_rate_is_bounded_piece_by_piece(text):
    """x² − x + 0.5 is at least 0.25, and from 0.3 to 0.7 at most 0.29."""
    whole, sets = squared(added=0.5)
    assert dd.check(whole, require=text.format(0.24), search=False).verdict == "inconclusive"
    assert_certified(sets, dd.check(sets, require=text.format(0.24)))
    assert dd.check(sets, require=text.format(0.32), search=False).verdict == "inconclusive"


def test_the_pairs_of_the_pieces_hold_the_runs_of_a_loop():
    def law(reference):
        return dd.Controller.pid(0.5, 0.3, period=1, reference=reference, constant_reference=True)

    _, sets = squared(law(box(0.5, 0.5)))
    first = sets.trace.pieces[0]  # the order of its generators must not matter
    stepped = bounds.piece_pairs(sets, 0, stack(first.centers, np.roll(first.generators, -1, 2)))
    for start, reference in (0, 0), (0, 1), (0.75, 0), (1, 0), (1, 1), (0.5, 1):
        run = dd.reach(Squaring(), [start], [0], 1, controller=law(reference))
        pair = np.concatenate([each.center for each in run.signals])
        assert (stepped[min(int(16 * start), 15)] + box(np.zeros(6), 1e-9)).contains(pair)


def test_the_pairs_of_the_pieces_follow_the_schedule_of_the_reference():
    _, sets = squared(dd.Controller([[-0.5]], reference={0: 0, 1: 1}))
    assert (bounds.piece_pairs(sets, 0, sets.trace.pieces[0]).centers[:, [2, 5]] == [0, 1]).all()


def test_a_rate_among_many_clauses_is_unknown_without_pairs():
    steps = [with_piece(arc(), 3, [0, 0]), arc()]
    assert dd.check(in_pieces(steps), require=f"{ROOMS} or diff(x1) > 9").verdict == "inconclusive"


def test_rates_keep_to_a_budget_and_say_so(monkeypatch):
    monkeypatch.setattr(bounds, "_PAIRS_BUDGET", 15)
    text = "x1 < 0.3 or x1 > 0.7 or diff(x1) < 0.35"
    report = dd.check(squared(added=0.5)[1], require=text, search=False)
    assert "rates from step 0 on were bounded on the whole sets" in report.advice[0]


@pytest.mark.parametrize(
    ("text", "stepped", "verdict"),
    [
        ("always(diff(x1) > 0.3)", [0], "inconclusive"),
        ("always(diff(x1) > 0.24)", [0, 1], "safe"),
        ("always[1:1](diff(x1) > 0.24) and (x1 > -1 until[0:0] diff(x1) > 0.24)", [0, 1], "safe"),
        ("always[0:0](eventually[0:1](diff(x1) > 0.3))", [0, 1], "inconclusive"),
    ],
)
def test_pieces_are_stepped_only_while_that_can_prove_the_formula(
    text, stepped, verdict, monkeypatch
):
    steps, original = [], bounds.piece_pairs

    def counting(sets, step, pieces):
        steps.append(step)
        return original(sets, step, pieces)

    monkeypatch.setattr(bounds, "piece_pairs", counting)
    assert dd.check(squared(added=0.5, steps=2)[1], require=text, search=False).verdict == verdict
    assert steps == stepped


def warnings(steps, **question):
    report = dd.check(in_pieces(steps), **question)
    assert report.verdict == "safe"
    return " ".join(report.warnings)


@pytest.mark.parametrize("name", ["a polyhedron", "a zonotope", "rooms", "a clause"])
def test_pieces_that_go_round_an_obstacle_do_not_jump_over_it(name):
    assert "jump" not in warnings(
        [arc(first=k / 9, last=5 + k / 9) for k in range(3)], **QUESTIONS[name]
    )


def test_pieces_that_jump_through_an_obstacle_inside_their_whole_set():
    steps = [arc(), arc(), arc(radius=2)]
    for unsafe in between([-1.55, -0.05], [-1.45, 0.05]), box([0, 1.3], 0.01):
        assert "between steps 1 and 2" in warnings(steps, unsafe=unsafe)
    assert "jump" not in warnings(steps, unsafe=box([1.2, -0.9], 0.01))
    one = [arc(), with_piece(arc(), 9, [0.8, 1.8])]
    assert "jump" in warnings(one, unsafe=box([0.6, 1.4], 0.1))
    rooms = [between([-9, -9], [9, 1.2]), between([-9, 1.5], [9, 9])]
    assert "a gap in" in warnings(one, safe=dd.Region(rooms))


def test_the_flank_of_a_set_that_travels_far_jumps_too():
    steps, obstacle = [arc(last=6.3), arc(last=6.3, center=(20, 0))], box([10, 0.9], 0.01)
    report = dd.check(in_pieces(steps, [box([10, 0], 12)] * 2), obstacle)
    assert "jump" in report.warnings[0]


def test_whole_sets_that_are_clear_warn_of_a_jump_however_their_pieces_pair():
    """Two pieces may change places on the way."""
    steps = [stack([[x, -1], [x, 1]], 0.1 * np.eye(2)) for x in (-2, 2)]
    assert "jump" in warnings(steps, unsafe=HOLE)


def test_an_obstacle_that_jumps_through_the_pieces():
    for end, jumps in (0.3, False), (-2, True):
        moving = dd.Region.moving([box([0, 0], 0.1), box([end, 0], 0.1)])
        assert ("jump" in warnings([arc(), arc()], unsafe=moving)) == jumps


def test_pieces_that_close_in_at_the_last_step():
    closing = [arc(12, last=2, radius=r) for r in np.linspace(2, 0.9, 6)]
    assert "horizon" in warnings(closing, unsafe=HOLE)
    assert "horizon" not in warnings(closing[::-1], unsafe=HOLE)
