"""Write swing.csv: a simulated log of a motor-driven pendulum that swings far, in continuous time.

Each period is integrated in fine steps, so the log follows no simple difference equation.

Usage: python simulate_swing.py [FILE]
"""

import sys
from pathlib import Path

import numpy as np

PERIOD, FINE_STEPS = 0.02, 10
GUST = 0.002  # the largest unknown acceleration, in rad/s²


def after_a_period(state, torque, gust):
    """Integrate with the classical Runge-Kutta method. Each column of ``state`` is a run."""

    def slope(state):
        angle, rate = state
        return np.array([rate, -9 * np.sin(angle) - 0.3 * rate + 2 * torque + gust])

    h = PERIOD / FINE_STEPS
    for _ in range(FINE_STEPS):
        k1 = slope(state)
        k2 = slope(state + h / 2 * k1)
        k3 = slope(state + h / 2 * k2)
        state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(state + h * k3))
    return state


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    lines = ["run,time,angle,rate,torque"]
    for run in range(1, 41):
        state = rng.uniform([-2.5, -4.5], [2.5, 4.5]).round(6)
        for step in range(11):
            torque = round(rng.uniform(-1, 1), 2)
            lines.append(",".join(f"{value:.7g}" for value in [run, step * PERIOD, *state, torque]))
            # The state itself is rounded, so the log is exact and the rounding counts as noise.
            state = after_a_period(state, torque, rng.uniform(-GUST, GUST)).round(6)
    Path(sys.argv[1] if len(sys.argv) > 1 else "swing.csv").write_text("\n".join(lines) + "\n")
