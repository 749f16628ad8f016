"""Oracles for the converters that share no code with them."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import ddreach as dd

# Generators of kinds that broke other toolboxes.
AWKWARD = {
    "flat": [[1, 0, 2], [0, 1, 1], [0, 0, 0]],
    "segment": [[1, 2], [1, 2]],
    "repeated": np.hstack([np.eye(3), 2 * np.eye(3), np.zeros((3, 1))]),
    "point": np.zeros((2, 0)),
    "interval": [[1, -2]],
    "opposite": [[1, -2, 0], [1, -2, 1]],
    "collinear outline": [[2, 0, 1], [0, 1, 1]],
    "prism": [[1, 0, 1, 0], [0, 1, 1, 0], [0, 0, 0, 1]],
    "tilted plane": [[1, 0, 1], [0, 1, 1], [1, 1, 2]],
    "large": 1e4 * np.array([[-2, -1, 3], [2, -6, 5]]),
    "larger": 1e6 * np.array([[1, 0, 1], [0, 1, 1]]),
    "small": 1e-8 * np.array([[1, 0, 1], [0, 1, 1]]),
    "sliver": [[1, 1], [0, 4e-4]],
}

each_awkward = pytest.mark.parametrize(
    "Z",
    [dd.Zonotope(np.arange(len(G)) + 1, G) for G in AWKWARD.values()],
    ids=list(AWKWARD),
)


def random_zonotope(seed, n, p):
    rng = np.random.default_rng(seed)
    return dd.Zonotope(rng.normal(size=n), rng.normal(size=(n, p)))


def fractions(values):
    return np.frompyfunc(Fraction, 1, 1)(np.array(values, dtype=object))


def exact_support(Z, directions):
    rows = fractions(directions)
    return rows @ fractions(Z.center) + np.abs(rows @ fractions(Z.generators)).sum(axis=1)


def exact_corners(Z):
    """Return the image of each corner of the cube of factors."""
    signs = np.array(list(itertools.product((-1, 1), repeat=Z.generators.shape[1])), dtype=object)
    return fractions(Z.center) + signs @ fractions(Z.generators).T


def require_cdd():
    return pytest.importorskip("cdd", reason="pycddlib is not installed")


def cdd_matrix(rows, kind, linearity=(), exact=True):
    cdd = require_cdd()
    rows = [[(Fraction if exact else float)(x) for x in row] for row in rows]
    if hasattr(cdd, "matrix_from_array"):
        matrix = (pytest.importorskip("cdd.gmp") if exact else cdd).matrix_from_array(rows)
    else:
        matrix = cdd.Matrix(rows, number_type="fraction" if exact else "float")
    if kind:
        matrix.rep_type = {"H": cdd.RepType.INEQUALITY, "V": cdd.RepType.GENERATOR}[kind]
    matrix.lin_set = frozenset(linearity)
    return matrix


def cdd_rows(matrix):
    if hasattr(matrix, "array"):
        return [tuple(row) for row in matrix.array]
    return [tuple(matrix[index]) for index in range(matrix.row_size)]


def cdd_table(text):
    """Return the rows and the equalities of cdd's text, without our reader."""
    head, body = text.split("\nbegin\n")
    rows = [list(map(Fraction, line.split())) for line in body.split("\nend")[0].splitlines()[1:]]
    listed = [line.split()[2:] for line in head.splitlines() if line.startswith("linearity")]
    return rows, [int(word) - 1 for words in listed for word in words]


def cdd_polyhedron(matrix):
    cdd = require_cdd()
    if not hasattr(cdd, "matrix_from_array"):
        return cdd.Polyhedron(matrix)
    module = cdd if isinstance(matrix, cdd.Matrix) else pytest.importorskip("cdd.gmp")
    return module.polyhedron_from_matrix(matrix)


def cdd_converted(matrix):
    """Return the other representation of an exact matrix, as cdd computes it."""
    cdd, polyhedron = require_cdd(), cdd_polyhedron(matrix)
    if hasattr(cdd, "matrix_from_array"):
        return pytest.importorskip("cdd.gmp").copy_output(polyhedron)
    generated = matrix.rep_type == cdd.RepType.GENERATOR
    return polyhedron.get_inequalities() if generated else polyhedron.get_generators()


def assert_rows_hold(Z, rows, linearity=()):
    """Assert in exact arithmetic that the zonotope meets cdd's rows (b, -a)."""
    table = fractions([*rows, *([-x for x in rows[index]] for index in linearity)])
    assert (exact_support(Z, -table[:, 1:]) <= table[:, 0]).all()


def assert_hull_holds(Z, rows):
    """Assert in exact arithmetic that the hull of cdd's rows (1, x) contains the zonotope."""
    facets = cdd_converted(cdd_matrix(rows, "V"))
    assert_rows_hold(Z, cdd_rows(facets), facets.lin_set)
