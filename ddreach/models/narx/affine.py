"""A NARX ensemble in affine arithmetic."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ..conformal.predictor import padded, radii
from .basis import BasisFunctions
from .relaxation import Relaxation

if TYPE_CHECKING:
    from .ensemble import NarxEnsemble


class AffineEnsemble:
    """The past of each member, as forms by sample and signal that all share their factors."""

    def __init__(self, ensemble: NarxEnsemble, past: Array) -> None:
        """``past`` holds forms by sample and signal. The inputs of its last sample are not read."""
        self._ensemble = ensemble
        self._relaxation: Relaxation | None = None
        self._past = np.repeat(past[None], len(ensemble.linear), axis=0)

    @property
    def factors(self) -> int:
        return self._past.shape[3] - 1

    def advance(self, inputs: Array) -> Array:
        """Return the form of the members' mean at the next step.

        ``inputs`` has all factors so far, and may add some. What the basis functions leave open
        adds more, after those.
        """
        ensemble, n = self._ensemble, self._ensemble.outputs
        self._widen(inputs.shape[1])
        self._past[:, -1, n:] = inputs
        flat = self._past.reshape(len(self._past), -1, inputs.shape[1])
        following = ensemble.linear.transpose(0, 2, 1) @ flat
        following[..., 0] += ensemble.constant
        if len(ensemble.basis):
            following = self._with_nonlinear_terms(following, ensemble.basis.variables.T @ flat)
            self._widen(following.shape[2])
        self._past[:, :-1] = self._past[:, 1:]
        self._past[:, -1, :n] = following
        return following.sum(axis=0) / len(following)

    def _with_nonlinear_terms(self, following: Array, variables: Array) -> Array:
        ensemble = self._ensemble
        if not self.factors:
            terms = ensemble.basis.at(variables[..., 0])
            return following + ensemble.curved.transpose(0, 2, 1) @ terms[..., None]
        assert isinstance(ensemble.basis, BasisFunctions)  # sigmoids are for single plans
        self._relaxation = self._relaxation or Relaxation(ensemble.basis, ensemble.curved)
        bound = self._relaxation.over(variables[..., 0], radii(variables))
        following[..., 0] += bound.value
        following[..., 1:] += bound.slope @ variables[..., 1:]
        own = np.diag(bound.radius.ravel())[:, bound.radius.ravel() != 0]
        return np.concatenate([following, own.reshape(*following.shape[:2], -1)], axis=2)

    def _widen(self, size: int) -> None:
        if size > self._past.shape[3]:
            self._past = padded(self._past, size)
