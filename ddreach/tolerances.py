"""Every tolerance of the core. All are relative."""

import sys

EPS = sys.float_info.epsilon

# Covers underflow, which no relative bound does.
TINY = sys.float_info.min

# The error allowed in NumPy's sin, cos, tanh, exp, log and power, and in a few operations on the
# result. NumPy's own tests hold the first five to 2 ULPs. It gives no guarantee, hence the margin.
ELEMENTARY = 32 * EPS

# What rounding the exponent p does to x^p: |p log x| · EPS / 2, and no float's log passes 745.
ROUNDED_EXPONENT = 400 * EPS

# Reach sets end here, so that the squares and products of their numbers stay finite.
HUGE = 1e150

# A set may grow by this share to take in its rounding errors without new generators.
ABSORBED = 1e-10

# Unit vectors this close are parallel: they differ by the rounding of a few products.
PARALLEL = 16 * EPS

# A direction this much thinner than the set, or an angle this small, counts as flat.
FLAT = 1e-13

# `contains` counts a point as inside up to this share of the set's size. It is far above
# the rounding of a vertex, or of a simulated state.
BOUNDARY = 1e-11

# The error allowed in a logged number: it covers 15 significant digits and a simulator's sums.
LOGGED = 64 * EPS

# Data with a smaller ratio of singular values, columns scaled, have no full rank.
RANK = 1e-12

# Data are refused only if they exceed the noise bound by more than this share of it.
INCONSISTENT = 1e-7

# A polytope of models is widened until it is this thick, in units of the noise, so that it has an
# interior. Bounds that come from its geometry are enlarged by the same share.
INTERIOR = 1e-6

# Noise generators that are independent by less than this share are treated as dependent.
NOISE_RANK = 1e-9

# The accuracy asked of HiGHS and of the interior-point method, on normalised rows.
SOLVER = 1e-10

# A nonlinear counterexample is run again with errors of this share of each step's terms. It may
# then drift by the second share of its own range.
NUDGE, DRIFT = 1024 * EPS, 1e-3

# Two sampling periods that differ by less than this share are the same.
SAME_PERIOD = 0.05

# A time is on a step if it is off by at most these shares of itself and of one step. That takes in
# a period from rounded stamps, such as 0.1000001 or 0.333333.
ON_STEP = 1e-5, 0.01

# The same where a time cannot be rounded, only refused. It takes in the mean of jittery stamps.
NEAR_STEP = 1e-3, SAME_PERIOD


def rounding(terms: int) -> float:
    """Return twice the relative error bound of a dot product of ``terms`` rounded numbers."""
    return (terms + 4) * EPS
