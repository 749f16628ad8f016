"""Regions with a shape for each step, against geometry that is done step by step."""

import math
import pickle

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from shapely.affinity import translate

import ddreach as dd
import ddreach_adapters as adapters
from support import seeds
from support.systems import box

VEHICLE = dd.known_linear(np.eye(2), np.eye(2), box([0, 0], 0.01))
DECAY = dd.known_linear([[0.5]], [[1]], box(0, 0.1))
HOOK = shapely.box(0, 0, 2, 2) - shapely.box(1, 1, 2, 2)


def between(low, high):
    return dd.Polyhedron.from_bounds([low], [high])


def outline(zonotope):
    return shapely.MultiPoint(zonotope.vertices()).convex_hull


@settings(max_examples=8)
@given(seeds)
def test_each_step_is_held_against_its_own_shape(seed):
    rng = np.random.default_rng(seed)
    sets = dd.reach(VEHICLE, box([0.5, 0.5], 0.1), [1, 0], 4)
    for role, spread in (("unsafe", 1.5), ("safe", 0.25)):
        shapes = [translate(HOOK, *([k, 0] + spread * rng.normal(size=2))) for k in range(5)]
        shapes[rng.integers(5)] = None
        good = shapely.disjoint if role == "unsafe" else shapely.contains_properly
        bad = [k for k, s in enumerate(shapes) if s is not None and not good(s, outline(sets[k]))]
        report = dd.check(sets, **{role: dd.Region.moving(shapes, name="hook")})
        assert np.flatnonzero(report.margins == 0).tolist() == bad
        assert report.verdict == ("counterexample" if bad else "safe")
        assert [each.name for each in report.unsafe + report.safe] == ["hook"]
        assert repr(report).count("'hook': a moving region of 4 shapes") == 1
        assert all(each.holds(sets[each.step]) for each in report.certificates)
        if run := report.counterexample:
            assert not good(shapes[run.step], shapely.Point(run.states[-1]))


def test_steps_without_a_shape_are_refused_until_the_user_says_what_holds():
    sets, shapes = dd.reach(DECAY, [8], [0], 5), [between(0, 1), between(0, 1)]
    with pytest.raises(dd.DDReachError, match="steps 0 to 1, and is needed at step 2"):
        dd.check(sets[:3], dd.Region.moving(shapes))
    assert dd.check(sets[:2], dd.Region.moving(shapes)).verdict == "safe"
    assert dd.check(sets, dd.Region.moving(shapes, after="ends")).verdict == "safe"
    assert dd.check(sets, dd.Region.moving(shapes, after="stays")).step == 3
    with pytest.raises(dd.DDReachError, match="question ends at step 0"):
        dd.check(sets[:1], dd.Region.moving(shapes, after="stays"))
    with pytest.raises(dd.DDReachError, match="counts from 0 again"):
        dd.check(sets[4:], dd.Region.moving(shapes))


def test_for_all_time_a_late_shape_meets_the_sets_that_repeat():
    sets = dd.reach(DECAY, [8], [0], math.inf)
    late = [between(20, 21)] * (len(sets) + 50)
    with pytest.raises(dd.DDReachError, match="needed for all time"):
        dd.check(sets, dd.Region.moving(late))
    assert "Proved for all time" in repr(dd.check(sets, dd.Region.moving(late, after="stays")))
    run = dd.check(sets, dd.Region.moving([*late, between(-1, 1)], after="ends")).counterexample
    assert run.step == len(late)


@pytest.mark.parametrize(
    "use",
    [
        lambda region: region.pieces,
        lambda region: region.contains([0.5]),
        lambda region: dd.Region([region, region]),
        lambda region: dd.Region(region, name="again"),
        lambda region: dd.Region.moving([region]),
        adapters.enclosing_zonotope,
    ],
)
def test_it_is_never_read_as_one_union(use):
    with pytest.raises(dd.DDReachError, match="one fixed set is needed"):
        use(dd.Region.moving([between(0, 1), between(2, 3)]))


@pytest.mark.parametrize(
    ("shapes", "after", "words"),
    [
        ({0: between(0, 1)}, None, "must be a list"),
        ([None], "ends", "holds no set"),
        ([between(0, 1), None], "stays", "cannot stay"),
        ([between(0, 1)], "stay", "`after` must be"),
        ([None, 3], None, "shape of step 1"),
        ([between(0, 1), box([0, 0], 1)], None, "one dimension"),
        ([dd.Region(between(0, 1), steps=(2, 3))], None, "`steps` of its own"),
        ([dd.Region(between(0, 1), dims=[d]) for d in (0, 1)], None, "same `dims`"),
    ],
)
def test_bad_shapes_are_refused(shapes, after, words):
    with pytest.raises(dd.DDReachError, match=words):
        dd.Region.moving(shapes, after=after)


def test_names_of_states_survive_pickles_and_many_scenarios():
    wall = dd.Region.moving([between(3 - k, 9) for k in range(3)], dims="x2", after="stays")
    wall = pickle.loads(pickle.dumps(wall))
    assert (wall.at(7).dims, wall.at(7).pieces[0].contains([1.5])) == (("x2",), True)
    reports = adapters.check_many(VEHICLE, [[5, 0], [0, 1.5]], [0, 0], 4, unsafe=wall)
    assert [report.step for report in reports] == [None, 2]


def test_safe_starts_and_plans_follow_a_corridor():
    corridor = dd.Region.moving([None, between(1, 3), between(0, 1)])
    lower, upper = dd.safe_starts(DECAY, [0], 2, corridor).bounds()
    assert [lower[0], upper[0]] == pytest.approx([2.2, 3.4], abs=0.01)
    plans = dd.safe_inputs(DECAY, [0], 2, corridor, between(-5, 5))
    assert plans.contains([[2, -0.5], [2, 0.5], [0.5, 0.25]]).tolist() == [True, False, False]
    with pytest.raises(dd.DDReachError, match="needed at step 3"):
        dd.safe_starts(DECAY, [0], 3, corridor)


@settings(max_examples=15)
@given(seeds)
def test_a_jump_is_judged_as_seen_from_the_obstacle(seed):
    rng = np.random.default_rng(seed)
    ahead = np.array([[-3, 0], [3, 0]]) + rng.normal(size=(2, 2)) * [0.1, 2]
    places = 10 * rng.normal(size=(2, 2))
    sets = [box(center, 0.2) for center in places + ahead]
    shape = shapely.box(-1, -1, 1, 1) - shapely.box(0, 0, 1, 1)
    swept = shapely.union(*(outline(box(center, 0.2)) for center in ahead)).convex_hull
    report = dd.check(sets, dd.Region.moving([translate(shape, *place) for place in places]))
    assert report.verdict == "safe"
    if not 0 < swept.distance(shape) < 0.05:
        assert bool(report.warnings) == swept.intersects(shape)


@pytest.mark.parametrize(
    ("role", "shapes", "end", "warned"),
    [
        ("unsafe", [between(1, 2), between(-2, -1)], 0, True),
        ("unsafe", [between(1, 2), between(6, 7)], 5, False),
        ("unsafe", [between(1, 9), between(8, 9)], 7, False),
        ("unsafe", [between(1, 2), None], 5, False),
        ("unsafe", [[box(2, 1), box(-9, 1)], [box(-2, 1), box(-5, 1)]], 0, True),
        ("safe", [[between(-9, 1), between(2, 9)], [between(-12, -2), between(-1, 6)]], 0, True),
        ("safe", [[between(-9, 1), between(2, 9)], [between(-4, 6), between(7, 14)]], 5, False),
    ],
)
def test_a_wall_that_passes_is_a_jump_and_one_that_is_followed_is_none(role, shapes, end, warned):
    report = dd.check([box(0, 0.1), box(end, 0.1)], **{role: dd.Region.moving(shapes)})
    assert report.verdict == "safe"
    assert ("jumps over them" in " ".join(report.warnings)) == warned
