"""Conversions to and from the zonotopes of ZonoOpt."""

from __future__ import annotations

import importlib
import math
from types import ModuleType
from typing import Any

from ddreach import DDReachError, Zonotope
from ddreach.arrays import as_array

from .marks import basis_of, marked
from .outer import as_convertible


def to_zonoopt(Z: Zonotope) -> Any:
    """Return ``Z`` as a ``zonoopt.Zono``."""
    from scipy.sparse import csc_matrix

    zonotope = as_convertible(Z)
    same = _import_zonoopt().Zono(csc_matrix(zonotope.generators), zonotope.center.copy())
    return marked(same, zonotope.basis)


def from_zonoopt(zonotope: Any) -> Zonotope:
    """Return a ``zonoopt.Zono`` or ``Point`` as a zonotope, from either range of its factors.

    A constrained or hybrid ``zonotope`` is refused.
    """
    if (found := convert(zonotope)) is NotImplemented:
        raise DDReachError(f"`zonotope` must be a zonoopt.Zono, not a {type(zonotope).__name__}.")
    return found


def convert(value: Any) -> Any:
    """The plugin for ``check``."""
    if not isinstance(value, _import_zonoopt().HybZono):
        return NotImplemented
    if value.get_nC() or value.get_nGb() or value.is_empty_set():
        raise DDReachError(
            f"This {type(value).__name__} has constraints or binary factors, so it is not a "
            "zonotope. For an unsafe set, pass a Zono around it, such as "
            "`convex_relaxation().to_zono_approx()`; for a safe set, pass a Polyhedron."
        )
    center = as_array(value.get_c(), "c").ravel()
    generators = as_array(value.get_G().toarray(), "G")
    if not value.is_0_1_form():
        return Zonotope(center, generators, basis=basis_of(value))
    # fsum rounds once, which is what the certificates of `check` allow for.
    half = generators / 2
    middle = [math.fsum([x, *row]) for x, row in zip(center, half, strict=True)]
    return Zonotope(middle, half, basis=basis_of(value))


def _import_zonoopt() -> ModuleType:
    try:
        return importlib.import_module("zonoopt")
    except ImportError as error:
        raise DDReachError(
            f"This needs ZonoOpt, which cannot be imported ({error}). Run `pip install zonoopt`."
        ) from None
