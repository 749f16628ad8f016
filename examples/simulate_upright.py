"""Write upright.csv: a simulated log of an upright pendulum, which falls without a controller.

Each run starts near the top, gets random torques, and ends when the pendulum has fallen.

Usage: python simulate_upright.py [FILE]
"""

import sys
from pathlib import Path

import numpy as np

A, B = np.array([[1.02, 0.1], [0.4, 1.02]]), np.array([0.005, 0.1])
NOISE = 0.002  # the largest disturbance of a step

rng = np.random.default_rng(0)
lines = ["run,time,angle,speed,torque"]
for run in range(1, 31):
    state = rng.uniform([-0.4, -0.8], [0.4, 0.8]).round(5)
    for step in range(40):
        torque = round(rng.uniform(-1, 1), 2)
        lines.append(",".join(f"{value:g}" for value in [run, step / 10, *state, torque]))
        if abs(state[0]) > 0.6:
            break
        # The state itself is rounded, so that the log is exact and the rounding counts as noise.
        state = (A @ state + B * torque + rng.uniform(-NOISE, NOISE, 2)).round(5)

Path(sys.argv[1] if len(sys.argv) > 1 else "upright.csv").write_text("\n".join(lines) + "\n")
