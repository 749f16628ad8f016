import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import ddreach as dd
import ddreach_adapters as adapters
from support.loops import LAGS
from support.systems import box


def drawn(shape, *arguments, **options):
    ax = adapters.plot(shape, *arguments, ax=Figure().subplots(), **options)
    return ax, {patch.get_label(): patch.get_xy() for patch in ax.patches if hasattr(patch, "xy")}


def test_a_polygon_is_drawn_with_its_corners():
    triangle = dd.Polyhedron([[1, 1], [-1, 0], [0, -1]], [1, 0, 0], basis="empirical")
    outline = drawn(triangle)[1]["polyhedron (empirical)"]
    assert {tuple(corner) for corner in outline.round(9) + 0.0} == {(0, 0), (1, 0), (0, 1)}


def test_only_a_section_is_filled_where_there_are_more_states():
    slab = np.vstack([np.eye(3), -np.eye(3), [[1, 0, -1], [-1, 0, 1]]])
    shape = dd.SafeSet(
        slab, [1] * 6 + [0.1] * 2, basis="guaranteed", names=["a", "b", "c"], assumptions=[]
    )
    ax, outlines = drawn(shape, ["a", "b"], label="starts")
    (shadow, wide), (section, narrow) = outlines.items()
    assert "projection, not all of it inside" in shadow
    height = float(section.rpartition("at c = ")[2])
    np.testing.assert_allclose(
        [narrow[:, 0].min(), narrow[:, 0].max()], [height - 0.1, height + 0.1], atol=1e-3
    )
    np.testing.assert_allclose(np.ptp(wide, axis=0), 2)
    assert ax.get_xlabel() == "a"


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        (dd.Polyhedron([[0, 0]], [-1]), "empty"),
        (dd.Polyhedron([[1, 1]], [5]), "unbounded"),
        (dd.Polyhedron(np.zeros((0, 3)), []), "unbounded"),
        (dd.Polyhedron.from_bounds([1, 2], [1, 2]), "polyhedron"),
        (dd.Polyhedron.from_bounds([1], [2]), "polyhedron"),
    ],
)
def test_degenerate_polyhedra(shape, words):
    ax = drawn(shape)[0]
    assert words in ax.get_legend().get_texts()[0].get_text()
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


def test_an_input_is_drawn_with_its_region_and_the_counterexample():
    law = dd.Controller([-1, 0], upper=0.5)
    model = dd.known_linear(*LAGS, box([0, 0], 0.01))
    sets = dd.reach(model, [-1, 0], None, math.inf, controller=law)
    full = dd.Region(dd.Polyhedron([[-1]], [-0.5]), dims=[2], steps=(1, math.inf), name="full")
    run = dd.check(sets, unsafe=full).counterexample
    ax = adapters.plot(sets, "u1", full, Figure().subplots(), counterexample=run)
    assert ax.get_ylabel() == "u1"
    assert "unsafe: full, from step 1 on" in [text.get_text() for text in ax.get_legend().texts]
    (line,) = (line for line in ax.lines if line.get_label() == "counterexample")
    assert line.get_ydata().tolist() == [0.5, 0.5]
