"""Write oven.csv: a simulated log of an oven, as a real one would look.

The element and the wall have temperatures of their own, which are not logged. The power acts four
steps late, the oven radiates, draughts disturb it, and the thermometer is noisy and coarse.

Usage: python simulate_oven.py [FILE [SEED]]
"""

import sys
from pathlib import Path

import numpy as np

ROOM, DELAY, STEPS = 22.0, 4, 1500

rng = np.random.default_rng(int(sys.argv[2]) if len(sys.argv) > 2 else 0)
power = np.repeat(rng.integers(0, 21, STEPS) * 5.0, rng.integers(8, 50, STEPS))[:STEPS]
lines = ["time,temperature,power"]
element = air = wall = ROOM
for step in range(STEPS):
    measured = air + rng.normal(0, 0.3)
    lines.append(f"{5 * step},{measured:.1f},{power[step]:g}")
    acting = power[step - DELAY] if step >= DELAY else 0.0
    radiated = 2e-11 * ((air + 273) ** 4 - (ROOM + 273) ** 4)
    element, air, wall = (
        element + 0.3 * acting - 0.2 * (element - air),
        air + 0.04 * (element - air) - 0.04 * (air - wall) - radiated + rng.normal(0, 0.1),
        wall + 0.02 * (air - wall) - 0.03 * (wall - ROOM),
    )

Path(sys.argv[1] if len(sys.argv) > 1 else "oven.csv").write_text("\n".join(lines) + "\n")
