"""Write heater.csv: a simulated log of two heaters that warm each other.

Usage: python simulate_heater.py [FILE]
"""

import sys
from pathlib import Path

import numpy as np

AMBIENT = 22.0
A = np.array([[0.88, 0.04], [0.04, 0.88]])
B = np.array([[0.055, 0.0], [0.0, 0.04]])
NOISE = 0.15  # the largest disturbance of a step, in °C

rng = np.random.default_rng(1)
lines = ["time,T1,T2,Q1,Q2"]
temperatures = np.full(2, AMBIENT)
for step in range(601):
    if step % 12 == 0:
        power = rng.integers(0, 21, 2) * 5.0
    lines.append(",".join(f"{value:g}" for value in [10 * step, *temperatures, *power]))
    disturbance = rng.uniform(-NOISE, NOISE, 2)
    # The state itself is rounded, so that the log is exact and the rounding counts as noise.
    temperatures = (AMBIENT + A @ (temperatures - AMBIENT) + B @ power + disturbance).round(2)

Path(sys.argv[1] if len(sys.argv) > 1 else "heater.csv").write_text("\n".join(lines) + "\n")
