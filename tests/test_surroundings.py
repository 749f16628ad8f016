"""How refusals and progress look in a terminal and in a notebook."""

import io
import pickle
import sys
import traceback

import pytest

import ddreach as dd
import ddreach_adapters as adapters
from ddreach_adapters import progress


def test_a_refusal_has_its_public_name_and_shows_a_notebook_the_callers_lines_only():
    with pytest.raises(dd.RankError) as caught:
        dd.fit_linear(dd.Trajectories([1, 2, 4], [0, 0]), dd.Zonotope([0], [1]))
    error = caught.value
    assert traceback.format_exception_only(error)[0].startswith("ddreach.RankError: The data")
    caller, message = error._render_traceback_()
    assert "dd.fit_linear(" in caller
    assert message == f"RankError: {error}"
    assert type(pickle.loads(pickle.dumps(error))) is dd.RankError


def test_a_notebook_gets_bars_on_request_and_not_in_red(monkeypatch, capsys):
    cell = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr(sys, "stdout", cell)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    model = dd.known_linear([[0.5]], None, dd.Zonotope([0]))
    dd.reach(model, [1], None, 3)
    assert not cell.getvalue()
    with adapters.showing_progress():
        dd.reach(model, [1], None, 3)
    assert "Reaching" in cell.getvalue()
    assert not capsys.readouterr().err
