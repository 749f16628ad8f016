"""What unsafe and safe sets look like on one or two states."""

from __future__ import annotations

import numpy as np

import ddreach as dd
from ddreach.arrays import Array, positive
from ddreach.lp import LinearProgram

_DIRECTIONS = 72


class Window:
    """A box on the plotted states. Geometry is done in coordinates where it is [-1, 1]."""

    def __init__(self, dims: tuple[int, ...], center: Array, radius: Array) -> None:
        self.dims, self.center, self.radius = dims, center, radius
        square = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
        self._corners = square if len(dims) == 2 else square[:2, :1]

    def shadows(self, region: dd.Region) -> tuple[list[Array], bool]:
        """Return the outline of each piece within the window, and whether any was projected."""
        states = region.dims or tuple(range(region.pieces[0].dim))
        # Picks the plotted states out of the region's, with a zero row for one that it leaves free.
        pick = np.equal.outer(self.dims, states).astype(float)
        hidden = ~pick.any(axis=0)
        outlines, projected = [], False
        for piece in region:
            if isinstance(piece, dd.Zonotope):
                projected |= bool(hidden.any())
                shown = pick[pick.any(axis=1)]
                A, b = (shown @ piece).halfspaces() if len(shown) else (shown[:, :0], np.zeros(0))
                A = A @ shown
            else:
                A, b = piece.A, piece.b
            b, seen, unseen = b - A @ pick.T @ self.center, A @ pick.T * self.radius, A[:, hidden]
            projected |= bool(unseen.any())
            outline = self._projected(seen, unseen, b) if unseen.any() else self._clipped(seen, b)
            if len(outline):
                outlines.append(self.center + outline * self.radius)
        return outlines, projected

    def fills(self, outline: Array) -> bool:
        scaled = (outline - self.center) / self.radius
        gaps = np.abs(scaled[:, None] - self._corners).max(axis=2).min(axis=0)
        return bool((gaps < 1e-6).all())

    def _clipped(self, A: Array, b: Array) -> Array:
        """Cut the window by each row (Sutherland and Hodgman), keeping segments and points."""
        outline = self._corners
        scale = positive(np.abs(A).sum(axis=1))
        for row, bound in zip(A / scale[:, None], b / scale + 1e-12, strict=True):
            excess = outline @ row - bound
            if (excess <= 0).all():
                continue
            kept = []
            for i in range(len(outline)):
                before, here = excess[i - 1], excess[i]
                if (before > 0) != (here > 0):
                    kept.append(outline[i] + here / (here - before) * (outline[i - 1] - outline[i]))
                if here <= 0:
                    kept.append(outline[i])
            outline = np.reshape(kept, (-1, len(self.dims)))
        return outline

    def _projected(self, seen: Array, unseen: Array, b: Array) -> Array:
        """Trace the projection by linear programs. It serves the eye only, never a verdict."""
        rows = np.hstack(
            [seen, unseen / positive(np.abs(unseen).max(axis=0)) * max(np.abs(seen).max(), 1e-9)]
        )
        scale = positive(np.abs(rows).max(axis=1))
        far = np.append(np.ones(seen.shape[1]), np.full(unseen.shape[1], np.inf))
        program = LinearProgram(-far, far)
        program.add_rows(rows / scale[:, None], -np.inf, b / scale)
        angles = (np.arange(_DIRECTIONS) + 0.5) * 2 * np.pi / _DIRECTIONS
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        points = []
        for direction in directions if len(self.dims) == 2 else self._corners:
            if (
                found := program.minimize(np.append(-direction, np.zeros(unseen.shape[1])))
            ) is None:
                return np.zeros((0, len(self.dims)))
            points.append(found.x[: len(self.dims)])
        return np.array(points)

    def worth_showing(self, outline: Array) -> Array:
        """Return all of a bounded outline, and the nearest point of one that the window cuts."""
        scaled = (outline - self.center) / self.radius
        if np.abs(scaled).max() < 1 - 1e-6:
            return outline
        edges = np.roll(scaled, -1, axis=0) - scaled
        along = np.clip(-np.sum(scaled * edges, axis=1) / positive(np.sum(edges**2, axis=1)), 0, 1)
        nearest = scaled + along[:, None] * edges if len(self.dims) == 2 else scaled
        nearest = nearest[np.abs(nearest).max(axis=1) < 1 - 1e-6]
        return self.center + nearest[np.argsort(np.sum(nearest**2, axis=1))[:1]] * self.radius
