"""What the library takes from the process that it runs in."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

import ddreach as dd
from ddreach.lp import LinearProgram


def test_too_many_states_or_inputs_are_refused_by_name():
    with pytest.raises(dd.TooLargeError, match="501 states"):
        dd.known_linear(np.eye(501), None, dd.Zonotope(np.zeros(501)))
    with pytest.raises(dd.TooLargeError, match="501 inputs"):
        dd.known_linear([[1]], np.ones((1, 501)), dd.Zonotope([0]))
    x, u = np.zeros((600, 1)), np.zeros((600, 501))
    with pytest.raises(dd.TooLargeError, match="501 inputs"):
        dd.Trajectories(x, u)
    with pytest.raises(dd.TooLargeError, match="501 inputs"):
        dd.Trajectories.from_transitions(x, u, x)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_reach_beyond_a_ulimit_is_refused_at_once(limit):
    script = f"""
import resource, numpy as np, ddreach as dd
model = dd.known_linear(np.eye(50) / 2, None, dd.Zonotope(np.zeros(50), np.eye(50)))
resource.setrlimit(resource.{limit}, (2**30, 2**30))
dd.reach(model, np.zeros(50), None, 600)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "TooLargeError: 600 steps of 50 states would need" in done.stderr


@pytest.mark.parametrize("threads", [0, 1, 3])
def test_our_solves_and_the_users_own_take_turns(threads):
    def theirs():
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("threads", threads)
        solver.addVars(1, [0], [1])
        return solver.run() == highspy.HighsStatus.kOk

    def in_turns():
        program = LinearProgram(np.zeros(2), np.ones(2))
        program.add_rows(np.ones((1, 2)), 1, 1)
        for cost, best in [([1, 0], [0, 1]), ([0, 1], [1, 0]), ([1, 0], [0, 1])]:
            assert program.minimize(np.array(cost, float)).x.tolist() == best
            assert theirs()

    with ThreadPoolExecutor(1) as fresh:  # HiGHS keeps a pool for each thread
        fresh.submit(in_turns).result()
