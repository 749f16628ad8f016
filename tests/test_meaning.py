"""What a result rests on survives every way of passing it along."""

import copy
import json
import math
import pickle

import numpy as np
import pytest

import ddreach as dd
import ddreach_adapters as adapters
from ddreach_adapters.files.sets_json import sets_text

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


def controlled(pole):
    """The controller only passes its input on, so only a pole below 1 gives a proof."""
    law = dd.Controller.pid(0, period=1, upper=1)
    model = dd.known_linear([[pole]], [[1]], dd.Zonotope([0], [0.1]))
    return dd.reach(model, [1], [0.5], math.inf, 2, controller=law)


FAR = dd.Polyhedron([[-1]], [-1e200])


@pytest.mark.parametrize("way", WAYS)
def test_all_time_and_the_signals_survive_whole_and_no_slice_passes_for_ever(way, tmp_path):
    whole = controlled(0.5)
    again = way(whole, tmp_path)
    assert again.repeats_from == whole.repeats_from is not None
    assert again.proof.holds()
    assert "Proved for all time" in repr(dd.check(again, unsafe=FAR))
    for rows in slice(None, -1), slice(1, None), slice(whole.repeats_from, None):
        part = way(whole[rows], tmp_path)
        assert (part.proof, part.repeats_from, part.signal_names) == (None, None, ("x1", "u1"))
        assert [s.center[0] for s in part.signals] == [member.center[0] for member in part]
        assert "Proved at every step checked" in repr(dd.check(part, unsafe=FAR))
    assert dd.check(list(whole), unsafe=FAR).proof is None


@pytest.mark.parametrize("way", WAYS)
def test_the_lack_of_a_proof_survives(way, tmp_path):
    sets = way(controlled(1e20), tmp_path)
    assert "overflow" in sets.no_proof
    assert dd.check(sets, unsafe=FAR).verdict == "inconclusive"


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: stored["sets"].pop(),
        lambda stored: stored["sets"][1].pop("signals"),
        lambda stored: stored["proof"].update(image=stored["proof"]["box"]),
        lambda stored: stored["proof"].update(period=0),
        lambda stored: stored["proof"].update(box=None),
        lambda stored: stored["proof"].pop("held"),
        lambda stored: stored.update(no_proof=0),
    ],
)
def test_a_damaged_proof_is_refused(damage, tmp_path):
    file = tmp_path / "sets.json"
    stored = json.loads(sets_text(controlled(0.5)))
    damage(stored)
    file.write_text(json.dumps(stored))
    with pytest.raises(dd.DDReachError):
        adapters.load_sets(file)
