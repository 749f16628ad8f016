import numpy as np
import pytest

import ddreach as dd


def test_no_transition_joins_two_runs():
    states = [np.array([[0, 0], [1, 1], [2, 2]]), [[7, 7], [8, 8]], [[9, 9]]]
    data = dd.Trajectories(states, [[10, 11], [[20], [21]], [30]])
    assert len(data) == 3
    assert data.x[:, 0].tolist() == [0, 1, 7]
    assert data.u[:, 0].tolist() == [10, 11, 20]
    assert data.x_next[:, 0].tolist() == [1, 2, 8]
    assert data.run_lengths.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("states", "shape"),
    [
        ([1, 2, 3], (2, 1)),
        ([[1, 2], [3, 4], [5, 6]], (2, 2)),
        ([np.ones(2)] * 5, (4, 2)),
        ([np.arange(5), np.arange(5)], (8, 1)),
        ([np.arange(2), np.arange(3), np.arange(2)], (4, 1)),
        (np.ones((3, 4, 2)), (9, 2)),
    ],
)
def test_what_counts_as_a_run(states, shape):
    data = dd.Trajectories(states)
    assert (data.x.shape, data.u.shape) == (shape, (shape[0], 0))


def test_transitions_that_continue_one_another_form_a_run():
    x = np.array([0.0, 1, 5])
    data = dd.Trajectories.from_transitions(x, None, [1, 2, 6])
    x[0] = 99
    assert data.run_lengths.tolist() == [2, 1]
    assert data.x[0, 0] == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dd.Trajectories([[0, 1], [np.nan, 1]]), r"`states` holds NaN at index \[1, 0\]"),
        (
            lambda: dd.Trajectories([np.ones((3, 1))] * 2, [[1, 1], [1, np.inf]]),
            r"`inputs\[1\]` holds inf",
        ),
        (
            lambda: dd.Trajectories(np.ones((2, 9)), np.ones((9, 1))),
            r"`inputs`.*\(2, m\).*transposed",
        ),
        (lambda: dd.Trajectories(np.ones((9, 2)), np.ones((1, 9))), r"\(9, m\) or \(8, m\)"),
        (lambda: dd.Trajectories(np.ones((2, 9000))), "`states`.*transposed"),
        (
            lambda: dd.Trajectories([np.ones((3, 2)), np.ones((3, 3))]),
            r"`states\[1\]`.*\(steps, 2\)",
        ),
        (lambda: dd.Trajectories([np.ones((3, 2))] * 2, [np.ones(3)]), "one run for each of the 2"),
        (lambda: dd.Trajectories(np.ones((2, 50)), np.ones((1, 50))), "`states`.*transposed"),
        (lambda: dd.Trajectories([[1, 2]]), "no transition"),
        (lambda: dd.Trajectories([]), "`states` must have shape"),
        (lambda: dd.Trajectories([1, 2], state_names=["a", "b"]), "1 names"),
        (
            lambda: dd.Trajectories.from_transitions(np.ones((4, 2)), None, np.ones((2, 4))),
            "`x_next`.*transposed",
        ),
        (
            lambda: dd.Trajectories.from_transitions(np.ones(4), np.ones((1, 4)), np.ones(4)),
            "`u`.*transposed",
        ),
        (lambda: dd.Trajectories(np.broadcast_to(1.0, (10**10, 2))), "limit of 50,000,000"),
    ],
)
def test_bad_data_name_the_argument_and_the_shape(call, message):
    with pytest.raises(dd.DDReachError, match=message):
        call()
