import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch

import ddreach as dd
from ddreach_adapters import plot
from support.systems import box

SETS = dd.ReachSets([box([step, 0, 0], 1) for step in range(4)], state_names=["$a^$", "b", "c"])
INF = np.inf


def drawn(*arguments, **options):
    ax = Figure().subplots()
    assert plot(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def legend(ax):
    return " | ".join(text.get_text() for text in ax.get_legend().get_texts())


def shaded(ax, point):
    patches = [each for each in ax.get_children() if isinstance(each, PathPatch)]
    rings = [ring for each in patches for ring in each.get_path().to_polygons()]
    return sum(shapely.Polygon(ring).contains(shapely.Point(point)) for ring in rings) % 2 == 1


def test_projections_are_exact_named_and_coloured_by_step():
    ax = drawn(SETS, ("c", 0))
    (outlines,) = ax.collections
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("c", "$a^$")
    assert outlines.get_paths()[0].get_extents().extents.tolist() == [-1, 2, 1, 4]
    assert len(np.unique(outlines.get_edgecolors(), axis=0)) == 4
    assert "guaranteed" in legend(ax)


def test_an_unbounded_region_is_drawn_and_brought_into_view():
    ax = drawn(
        SETS, unsafe=dd.Polyhedron([[-1, 0, 0]], [-8]), safe=dd.Region(box([0, 0], 6), dims=[0, 1])
    )
    assert 8 < ax.get_xlim()[1] < 12
    assert shaded(ax, (8.1, 0))
    assert not shaded(ax, (7.9, 0))
    assert "projection" not in legend(ax)


@pytest.mark.parametrize(
    "above", [box([1, 0, 5], 1), dd.Polyhedron.from_bounds([0, -1, 4], [2, 1, INF])]
)
def test_an_overlap_that_the_verdict_denies_is_explained(above):
    assert dd.check(SETS, above).verdict == "safe"
    ax = drawn(SETS, unsafe=above)
    assert shaded(ax, (1.9, 0.9))
    assert not shaded(ax, (2.1, 0))
    assert "projection: overlap here is no collision" in legend(ax)


def test_regions_that_the_picture_cannot_show_say_why():
    elsewhere = dd.Region(dd.Polyhedron([[0, 0, -1]], [-5]), name="_$c^$")
    far, later = dd.Polyhedron([[-1, 0, 0]], [-1e9]), dd.Region(box([0, 0, 0], 0.5), steps=(3, 3))
    text = legend(drawn(SETS, unsafe=[elsewhere, far, later]))
    for phrase in (
        "_$c^$ (depends on other states: not drawn)",
        "(out of view)",
        "at steps 3 to 3 only",
    ):
        assert phrase in text


def test_holes_lines_and_points():
    ring = shapely.box(-4, -4, 8, 4).difference(shapely.box(-2, -2, 6, 2))
    ax = drawn(SETS, unsafe=[ring, shapely.LineString([(0, 5), (1, 6)]), shapely.Point(9, 0)])
    assert shaded(ax, (0, 3))
    assert not shaded(ax, (0, 0))
    assert ax.get_xlim()[1] > 9
    assert ax.get_ylim()[1] > 6


def test_one_state_is_drawn_against_the_step_with_its_counterexample():
    sets = dd.reach(dd.known_linear([[1]], None, box(1, 0.5)), [0], None, 4)
    unsafe = dd.Region(dd.Polyhedron([[-1]], [-5]), steps=(3, 4))
    run = dd.check(sets, unsafe).counterexample
    ax = drawn(sets, unsafe=unsafe, counterexample=run)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("step", "x1")
    np.testing.assert_allclose(ax.lines[1].get_ydata(), 1.5 * np.arange(5))
    assert (ax.lines[2].get_ydata() == run.states[:, 0]).all()
    assert shaded(ax, (3.5, 5.5))
    assert not shaded(ax, (2, 5.5))


def test_several_calls_share_a_legend():
    ax = drawn([dd.Zonotope([0, 0])], label="first", color="red")
    plot([dd.Zonotope([0, 0], [[1], [1]], basis="empirical")], ax=ax, label="second", color="blue")
    assert legend(ax) == "first (guaranteed) | second (empirical)"


@pytest.mark.parametrize("dims", [(0, 3), (0, 0), (0, 1, 2), "d", ()])
def test_bad_dims(dims):
    with pytest.raises(dd.DDReachError, match="state"):
        plot(SETS, dims)


def test_bounds_are_not_joined_across_states_that_no_step_reaches():
    ax = drawn([box(1, 0.1), box(-1, 0.1)])
    assert not ax.collections[0].get_paths()[0].contains_point((0.49, 0))


def test_sets_too_small_to_see_get_a_marker():
    ax = drawn([box([step, step], 1e-9) for step in range(3)], unsafe=box([1, 0], 1e-4))
    assert len(ax.lines) == 4


def test_a_moving_region_is_one_entry_and_is_drawn_where_it_is_at_each_step():
    shapes = [shapely.box(2 * k, 3, 2 * k + 1, 4) for k in range(3)]
    cart = dd.Region.moving(shapes, dims=[0, 1], name="cart")
    ax = drawn(SETS, unsafe=cart)
    assert legend(ax).count("cart") == 1
    assert [(text.get_text(), text.xy[0]) for text in ax.texts] == [
        (f"step {k}", pytest.approx(2 * k + 0.5)) for k in range(3)
    ]
    ax = drawn(SETS, 0, cart)
    assert [shaded(ax, (k, 2.5)) for k in range(4)] == [False, True, False, False]
    assert shaded(drawn(SETS[1:], 0, cart), (0, 2.5))
