"""Print a reach set as exact inequalities and vertices, through pycddlib 2 or 3."""

import sys

import ddreach as dd
import ddreach_adapters as adapters

# A double integrator. `reach` widens its sets for rounding, which shows in the long fractions.
noise = dd.Zonotope.from_bounds([0, -1 / 16], [0, 1 / 16])
model = dd.known_linear([[1, 1 / 2], [0, 1]], [[1 / 8], [1 / 2]], noise)
sets = dd.reach(model, dd.Zonotope([0, 0]), dd.Zonotope.from_bounds([-1], [1]), steps=2)

try:
    inequalities = adapters.to_cdd(sets[-1], rep="H", exact=True)
    vertices = adapters.to_cdd(sets[-1], rep="V", exact=True)
except dd.DDReachError as error:  # pycddlib is optional, and the error says how to install it
    sys.exit(str(error))

print(f"Step 2 as rows (b, -a) of a x <= b:\n{inequalities}\n")
print(f"Step 2 as rows (1, vertex):\n{vertices}\n")

# A matrix of either kind serves as an unsafe set: here, the same polygon further on.
ahead = adapters.to_cdd(sets[-1] + dd.Zonotope([2, 0]), rep="V", exact=True)
report = dd.check(sets, unsafe=ahead)
print(f"The same polygon, 2 ahead: {report.verdict} ({report.basis})")
