"""What a result rests on survives every way of passing it along."""

import copy
import pickle

import numpy as np
import pytest

import ddreach as dd
import ddreach_adapters as adapters

HOT = dd.Polyhedron([[-1]], [-3])


def halving():
    """The states are 16, 8, 4, 2, ..., so step 2 is the last that is hot."""
    model = dd.known_linear([[0.5]], None, dd.Zonotope([0], basis="empirical"))
    return dd.ReachSets(dd.reach(model, [16], None, 6), state_names=["T"], warnings=["Mind it."])


def exported(sets, folder):
    adapters.export_sets(sets, folder)
    return adapters.load_sets(folder)


def pickled(value, folder=None):
    return pickle.loads(pickle.dumps(value))


WAYS = [
    exported,
    pickled,
    lambda sets, _: copy.copy(sets),
    lambda sets, _: copy.deepcopy(sets),
    lambda sets, _: dd.ReachSets(sets),
    lambda sets, _: sets[:],
]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("rows", [slice(1, None), slice(None, None, 2), slice(None, None, -1)])
def test_a_slice_keeps_its_meaning(way, rows, tmp_path):
    whole = halving()
    part = way(whole[rows], tmp_path)
    assert part.original_steps == tuple(range(7))[rows]
    assert part[1:].original_steps == tuple(range(7))[rows][1:]
    assert (part.basis, part.assumptions) == ("empirical", whole.assumptions)
    assert (part.state_names, part.warnings) == (("T",), ("Mind it.",))
    with pytest.raises(dd.DDReachError, match="counts from 0 again"):
        dd.check(part, unsafe=dd.Region(HOT, steps=(2, 3)))


@pytest.mark.parametrize("way", WAYS)
def test_a_slice_from_step_0_can_be_checked_by_step(way, tmp_path):
    part = way(halving()[:5], tmp_path)
    assert dd.check(part, unsafe=dd.Region(HOT, steps=(2, 3))).step == 2
    assert dd.check(part, unsafe=dd.Region(HOT, steps=(3, 4))).verdict == "safe"


def test_what_is_printed_names_the_original_step_and_the_warning():
    part = halving()[2:]
    report = dd.check(part, unsafe=HOT)
    assert (report.step, report.original_steps[report.step]) == (0, 2)
    assert repr(report).splitlines()[1] == "  Warning: Mind it."
    assert "Step 2 [index 0" in repr(report)
    assert "steps 2 to 6" in repr(part)


@pytest.mark.parametrize(
    "name", ["assumptions", "state_names", "model", "inputs", "leaves_data_at", "original_steps"]
)
def test_reach_sets_cannot_be_changed(name):
    with pytest.raises(AttributeError):
        setattr(halving(), name, None)


@pytest.mark.parametrize("again", [lambda value: value, pickled, copy.deepcopy])
def test_no_array_of_a_result_is_writable(again):
    model = dd.known_linear([[0.5]], None, dd.Zonotope([0], [2]))
    sets = again(dd.reach(model, [0], None, 3))
    report = again(dd.check(sets, unsafe=HOT))
    validation = again(dd.validate(model, dd.Trajectories([1, 2, 3]), 1))
    matrices, region = again(model.matrix_zonotope()), again(dd.Region(HOT))
    arrays = [sets[1].center, sets[1].generators, sets.model.noise.generators, region.pieces[0].b]
    arrays += [report.margins, report.certificates[0].vector, *report.width_shares.values()]
    arrays += [report.counterexample.states, validation.widths, matrices.center]
    arrays += [matrices.generators, again(matrices.interval_matrix()).lower]
    assert all(isinstance(array, np.ndarray) and not array.flags.writeable for array in arrays)
