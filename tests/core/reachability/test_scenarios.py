import math

import numpy as np

from ddreach.reachability import Scenarios


def scenarios(stretch):
    return Scenarios(np.zeros((3, 5, 1)), np.zeros((5, 1)), stretch)


def test_the_lowest_value_lies_further_out_than_the_worst_run():
    assert scenarios(1.5).lowest(np.array([4.0, 2.0, 9.0])) == 1


def test_runs_that_sample_a_set_or_diverge_bound_nothing():
    assert scenarios(math.inf).lowest(np.ones(3)) == -math.inf
    assert scenarios(1.5).lowest(np.array([1, np.nan, 1])) == -math.inf
