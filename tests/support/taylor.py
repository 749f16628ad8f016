"""Taylor models evaluated in exact fractions, by the recurrence of Chebyshev's polynomials."""

import math
from fractions import Fraction

import numpy as np

from ddreach.arrays import exact
from ddreach.sets.taylor import Taylor
from ddreach.sets.taylor.chebyshev import chebyshev


def chebyshev_at(basis, a):
    tables = [[Fraction(1), Fraction(x)] for x in a]
    for table in tables:
        while len(table) <= basis.degree:
            table.append(2 * table[1] * table[-1] - table[-2])
    rows = basis.exponents.tolist()
    return np.array([math.prod(t[e] for t, e in zip(tables, row, strict=True)) for row in rows])


def at(model, a, piece=0):
    """Return the centre, the generators and the errors of each row, where the factors are a."""
    values = chebyshev_at(model.basis, a)
    generators = np.tensordot(exact(model.g[piece]), values[: model.basis.low], (1, 0))
    return exact(model.c[piece]) @ values, generators, exact(model.errors[piece])


def ends(model, a, b, piece=0):
    """Return the least and the greatest value of each row."""
    center, generators, errors = at(model, a, piece)
    middle = center + generators @ np.array([Fraction(x) for x in b], dtype=object)
    return middle - errors, middle + errors


def holds(model, a, b, *values, piece=0):
    lower, upper = ends(model, a, b, piece)
    return all((lower <= each).all() and (each <= upper).all() for each in values)


def model_of(c, g=None, errors=0.0, factors=1, generators=1):
    """One row, from dicts: by exponents, and by exponents and generator."""
    basis = chebyshev(factors)
    place = {tuple(row): i for i, row in enumerate(basis.exponents.tolist())}
    shapes = (1, 1, basis.size), (1, 1, basis.low, generators)
    model = Taylor(basis, *map(np.zeros, shapes), np.full((1, 1), errors))
    for exponents, value in c.items():
        model.c[0, 0, place[exponents]] = value
    for (exponents, generator), value in (g or {}).items():
        model.g[0, 0, place[exponents], generator] = value
    return model


def random_model(rng, factors=2, rows=2, generators=3, degree=9, errors=0.0, spread=0.1, count=1):
    basis = chebyshev(factors)
    weights = 0.4**basis.degrees * (basis.degrees <= degree)
    c = rng.normal(size=(count, rows, basis.size)) * weights
    g = rng.normal(size=(count, rows, basis.low, generators)) * weights[: basis.low, None]
    return Taylor(basis, c, spread * g, np.full((count, rows), errors))


def points(rng, size, count):
    """Return points of the unit box, most of them corners, in short fractions."""
    drawn = np.clip(rng.integers(-24, 25, (count, size)), -8, 8)
    return [[Fraction(int(x), 8) for x in row] for row in drawn]
