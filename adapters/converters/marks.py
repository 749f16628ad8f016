"""The basis of sets that were handed to libraries whose types have no place for it."""

from __future__ import annotations

import weakref
from typing import Any, TypeVar

from ddreach.sets import Basis

Foreign = TypeVar("Foreign")

# By identity, since these types compare by value or not at all. An entry ends with its object.
_EMPIRICAL: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def marked(value: Foreign, basis: Basis) -> Foreign:
    if basis == "empirical":
        _EMPIRICAL[id(value)] = value
    return value


def basis_of(value: object) -> Basis:
    """Return "empirical" for a marked object, and for one whose own ``basis`` says so."""
    own = getattr(value, "basis", None)
    says_so = isinstance(own, str) and own == "empirical"
    return "empirical" if says_so or _EMPIRICAL.get(id(value)) is value else "guaranteed"
