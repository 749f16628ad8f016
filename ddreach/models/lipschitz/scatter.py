"""An estimate of the noise, where nothing is known of the function but that it is smooth."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, positive
from ...errors import RankError

# Tuning: groups are formed around samples with about this many coordinates in all.
_PROBED = 6000

# Tuning: a fit ignores directions in which its samples vary less than this share of the most.
UNVARIED = 1e-9


def local_scatter(samples: Array, values: Array, group_size: int) -> Array:
    """Return the largest residuals of affine fits to small groups of neighbours."""
    from scipy.spatial import KDTree

    count, size = samples.shape
    if count < group_size:
        raise RankError(
            f"The noise cannot be estimated from {count} transitions: it takes {group_size}. "
            "Record more, or state `noise`."
        )
    scaled = samples / positive(np.ptp(samples, axis=0))
    probes = scaled[:: -(-count * size // _PROBED)]
    near = KDTree(scaled).query(probes, k=group_size)[1]
    runs, rises = (
        array[near] - array[near].mean(axis=1, keepdims=True) for array in (scaled, values)
    )
    scatter = np.abs(rises - runs @ (np.linalg.pinv(runs, UNVARIED) @ rises)).max(axis=(0, 1))
    # Repeats show the noise directly, wherever they are.
    group = np.unique(samples, axis=0, return_inverse=True)[1].ravel()
    highest = np.full(values.shape, -np.inf)
    np.maximum.at(highest, group, values)
    return np.maximum(scatter, (highest[group] - values).max(axis=0) / 2)
