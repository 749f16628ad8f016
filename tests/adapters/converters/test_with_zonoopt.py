import sys

import numpy as np
import pytest
from scipy.sparse import csc_matrix

import ddreach as dd
import ddreach_adapters as adapters
from support.conversions import each_awkward, random_zonotope

zonoopt = pytest.importorskip("zonoopt", reason="ZonoOpt is not installed")


@each_awkward
def test_the_round_trip_is_lossless(Z):
    back = adapters.from_zonoopt(adapters.to_zonoopt(Z))
    assert np.array_equal(back.center, Z.center)
    assert np.array_equal(back.generators, Z.generators)


@pytest.mark.parametrize("zero_one", [False, True])
def test_both_ranges_of_the_factors_agree_with_zonoopt(zero_one):
    Z = random_zonotope(0, 3, 5)
    theirs = zonoopt.Zono(csc_matrix(Z.generators), Z.center, zero_one)
    for direction in np.random.default_rng(0).normal(size=(5, 3)):
        ours = adapters.from_zonoopt(theirs).support(direction)
        assert ours == pytest.approx(theirs.support(direction))


def test_check_takes_a_zono_and_a_point():
    square = dd.Zonotope([0, 0], np.eye(2))
    assert dd.check([square], unsafe=adapters.to_zonoopt(square + np.ones(2) * 3)).verdict == "safe"
    assert dd.check([square], unsafe=zonoopt.Point(np.ones(2))).verdict != "safe"


def test_other_kinds_are_refused_with_a_way_out_that_works():
    left, right = (adapters.to_zonoopt(dd.Zonotope([x, 0], np.eye(2))) for x in (0, 1))
    kinds = [zonoopt.intersection(left, right), zonoopt.union_of_many([left, right])]
    for value in [*kinds, zonoopt.EmptySet(2)]:
        with pytest.raises(dd.DDReachError, match="not a zonotope"):
            adapters.from_zonoopt(value)
    for value in kinds:
        assert adapters.from_zonoopt(value.convex_relaxation().to_zono_approx()).contains([0.5, 0])
    with pytest.raises(dd.DDReachError, match="must be a zonoopt"):
        adapters.from_zonoopt(np.eye(2))


def test_without_zonoopt_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "zonoopt", None)
    with pytest.raises(dd.DDReachError, match="pip install zonoopt"):
        adapters.to_zonoopt(dd.Zonotope([0]))
