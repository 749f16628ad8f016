"""Logs of several days, joined: nothing of how each was read is lost, and no signals are mixed."""

import numpy as np
import pytest

import ddreach as dd
from ddreach.history import history_of
from ddreach.models.conformal.guarantee import recordings
from ddreach_adapters import load_model, save_model
from support.logs import TABLE, lines, read, save

join = dd.Trajectories.concatenate


def arrays(**labels):
    return dd.Trajectories([[1, 2], [4, 3], [5, 9]], [7, 8], **labels)


@pytest.fixture
def monday(tmp_path):
    """It has a gap, and another before its last row."""
    rows = [row for number, row in enumerate(lines(), 1) if number not in (5, 8)]
    return read(save(tmp_path, rows, "monday.csv"), time="time", warns="gap")


def test_runs_stay_apart_but_count_as_one_where_they_meet():
    data = join(dd.Trajectories(run) for run in ([1, 2, 3], [3, 4], [5, 6]))
    assert data.run_lengths.tolist() == [2, 1, 1]
    assert recordings(data).tolist() == [0, 0, 1]
    assert history_of(data[:3]).states.ravel().tolist() == [3, 4]
    assert (data.notes, data.provenance.origins, data.period) == ((), (), None)


def test_places_gaps_and_notes_carry_over(monday):
    data = join([arrays(), monday, monday])
    assert data.run_lengths.tolist() == [2, 2, 1, 2, 1]
    assert recordings(data).tolist() == [0, 1, 1, 2, 2]
    assert recordings(data[3:]).tolist() == [0, 0, 1, 1]
    assert data.provenance.place(1) == "the start of transition 1"
    assert data[1:].provenance.place(3).endswith("monday.csv, line 5")
    assert data.provenance.loose_ends == 2
    assert data.notes == (*monday.notes, *data.provenance.assumptions)
    assert (data.state_names, data.input_names, data.period) == (("T1", "T2"), ("Q",), 0.5)
    said = " ".join(data.provenance.assumptions)
    assert "parts [0] had no names, and were taken for T1, T2" in said
    assert "parts [0] had no period" in said


def test_the_end_is_that_of_the_last_part_in_the_order_of_the_first(monday, tmp_path):
    other = arrays(state_names=["T2", "T1"], input_names="Q")
    data = join([other, monday])
    assert data.x[2:].tolist() == monday.x[:, ::-1].tolist()
    assert data.x_next[2:].tolist() == monday.x_next[:, ::-1].tolist()
    save_model(dd.fit_linear(data, dd.Zonotope([0, 0], 1e4 * np.eye(2))), tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    for log in data, data[-1:], loaded.data:
        assert dd.reach(loaded, log, [0], 0)[0].center.tolist() == TABLE[7, 2:0:-1].tolist()
    assert loaded.data.provenance.place(2) == monday.provenance.place(0)
    assert history_of(join([monday, other])).states[-1].tolist() == [9, 5]


def test_doubts_about_one_part_hold_for_the_whole(tmp_path):
    drawn = read(save(tmp_path, lines()), time="time", period=0.75)
    guessed = dd.Trajectories.from_transitions([[1, 2]], [3], [[4, 5]])
    endless = read(save(tmp_path, [*lines(), "4,,1,1"]), warns="missing")
    log = join([drawn, guessed, arrays()]).provenance
    assert (log.interpolated, log.guessed_runs) == (True, True)
    assert set(drawn.provenance.assumptions) < set(log.assumptions)
    with pytest.raises(dd.DDReachError, match="Nothing can start"):
        history_of(join([arrays(), endless]))
    assert history_of(join([endless, arrays()])).states[-1].tolist() == [5, 9]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([], "not an empty list"),
        (arrays(), r"such as \[monday, tuesday\], not Trajectories"),
        (None, "not NoneType"),
        ([arrays(), np.ones(3)], r"`parts\[1\]` must be Trajectories"),
        ([arrays(), dd.Trajectories([1, 2], [3])], "The states of"),
        ([arrays(), dd.Trajectories([[1, 2], [3, 4]])], "The inputs of"),
        ([arrays(input_names="Q"), arrays(input_names="P")], r"\['P'\], and .* \['Q'\]"),
        ([arrays(state_names=list(order)) for order in ("ab", "ba")] + [arrays()], "same names"),
        ([arrays(period=1), arrays(), arrays(period=2)], r"of 1, and `parts\[2\]` of 2"),
    ],
)
def test_what_does_not_fit_is_refused(parts, message):
    with pytest.raises(dd.DDReachError, match=message):
        join(parts)
