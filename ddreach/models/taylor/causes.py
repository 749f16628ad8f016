"""Where the width of Taylor models comes from. It is an estimate, for advice alone."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, positive
from ...sets import Zonotope
from ..propagator import Drive
from .image import Image


class Causes:
    """What a step adds is known by cause. What it carries over is taken to keep its mixture."""

    def __init__(self, start: Zonotope) -> None:
        radii = np.abs(start.generators).sum(axis=1)
        others = ("inputs", "noise", "model", "nonlinearity", "reduction")
        self.widths = [{"initial set": radii} | dict.fromkeys(others, 0 * radii)]
        self._driving: dict[str, float] = {}

    def note_drive(self, drive: Drive, first: int) -> None:
        """Note the shares of the new generators of the inputs, from column ``first`` on."""
        sizes = np.abs(drive.joint.generators[len(self.widths[0]["noise"]) :])
        sizes = (sizes / positive(sizes[:, first:].sum(axis=1))[:, None]).sum(axis=0)
        total = float(positive(sizes[first:].sum()))
        for cause, end in drive.ends.items():
            self._driving[cause], first = float(sizes[first:end].sum()) / total, end

    def note_step(self, found: Image, noise: Zonotope, old: int, lost: Array, radii: Array) -> None:
        """The generators of ``found`` from number ``old`` on are those of the drive."""
        values = found.values
        driven = np.abs(values.g[:, :, 0, old:]).sum(axis=2).mean(axis=0)
        added = {cause: share * driven for cause, share in self._driving.items()} | {
            "noise": np.abs(noise.generators).sum(axis=1),
            "model": (found.radii + np.abs(found.unknown).sum(axis=1)).mean(axis=0),
            "nonlinearity": (values.errors + np.abs(found.remainders).sum(axis=2)).mean(axis=0),
            "reduction": np.maximum(lost, 0),
        }
        before = self.widths[-1]
        total = positive(np.sum(list(before.values()), axis=0))
        shares = {cause: float(np.sum(width / total)) for cause, width in before.items()}
        carried = np.maximum(radii - sum(added.values()), 0)
        # The start acts through the factors. Where the generators grow, the other causes did it.
        everything = sum(shares.values()) or 1.0
        start = carried * shares.pop("initial set") / everything
        start = np.minimum(start, np.maximum(radii - values.spread.mean(axis=0), 0))
        if not (others := sum(shares.values())):
            start, others = carried, 1.0
        widths = {"initial set": start}
        for cause in shares | added:
            widths[cause] = shares.get(cause, 0) / others * (carried - start) + added.get(cause, 0)
        self.widths.append(widths)
