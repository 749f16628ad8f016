"""Programs written against the release keep working. More may be added, but only at the end."""

import json

import pytest

import ddreach as dd
import ddreach_adapters as adapters
from support import RELEASE, interface


def stored(name):
    return json.loads((RELEASE / name).read_text(encoding="utf-8"))


def takes_the_same_calls(old, new):
    if old is None or new is None:
        return old == new
    by_position = [argument for argument in old if not argument.startswith("*")]
    old_names, new_names = ({argument.lstrip("*") for argument in each} for each in (old, new))
    optional = {argument.lstrip("*") for argument in new if "=" in argument or "**" in argument}
    # An argument that was required may have got a default.
    optional_since = {argument.partition("=")[0] for argument in optional}
    return (
        len(new) >= len(by_position)
        and all(a in (b, b.partition("=")[0]) for a, b in zip(by_position, new, strict=False))
        and old_names <= new_names | optional_since
        and new_names - old_names <= optional
    )


@pytest.mark.parametrize(
    ("new", "same"),
    [
        (["a", "b=1", "*c=2"], True),
        (["a=0", "b=1", "d=0", "c=2", "*e=0"], True),
        (["a", "b=2", "*c=2"], False),
        (["a", "b", "*c=2"], False),
        (["z", "b=1", "*c=2"], False),
        (["a", "d=0", "b=1", "*c=2"], False),
        (["a", "*b=1", "*c=2"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*c=2", "*d"], False),
        (None, False),
    ],
)
def test_the_comparison_finds_each_kind_of_break(new, same):
    assert takes_the_same_calls(["a", "b=1", "*c=2"], new) == same


def test_names_members_and_arguments():
    release, today = stored("names.json"), interface.python_names()
    assert not release.keys() - today.keys()
    assert not {
        name: (old, today[name])
        for name, old in release.items()
        if not takes_the_same_calls(old, today[name])
    }


def test_flags():
    release, today = stored("flags.json"), interface.flags()
    assert {flag: today.get(flag, "missing") for flag in release} == release


def test_errors_and_warnings_are_caught_as_before():
    for kind in (dd.RankError, dd.InconsistentDataError, dd.TooLargeError, dd.SetOverflowError):
        assert issubclass(kind, dd.DDReachError)
    assert issubclass(dd.DDReachError, ValueError)
    assert issubclass(adapters.OuterApproximationWarning, UserWarning)
    with pytest.raises(dd.SetOverflowError) as caught:
        dd.reach(dd.known_linear([[1e100]], None, dd.Zonotope([0])), [1], None, 5)
    assert len(caught.value.sets) == 2


def test_a_model_that_only_has_step():
    class Halving(dd.Model):
        state_dim, input_dim = 1, 0

        def step(self, states, inputs):
            return 0.5 * states

    sets = dd.reach(Halving(), [8], None, 3)
    report = dd.check(sets, unsafe=dd.Polyhedron([[1]], [0.9]))
    assert (report.verdict, report.basis) == ("safe", "empirical")
    assert sets[3].center == pytest.approx([1])
