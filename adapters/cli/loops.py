"""What a controller and a proof for all time add to the command's output."""

from __future__ import annotations

from typing import Any

import ddreach as dd

from ..files.sets_json import proof_entry


def loop_entries(sets: dd.ReachSets) -> dict[str, Any]:
    """Return further keys for the JSON, which other problems do not have."""
    entries: dict[str, Any] = {}
    if sets.signals:
        lower, upper = dd.ReachSets(sets.signals).bounds()
        entries["signals"] = {
            name: {"lower": lower[:, i], "upper": upper[:, i]}
            for i, name in enumerate(sets.signal_names[sets.dim :], sets.dim)
        }
    if sets.proof is not None or sets.no_proof is not None:
        proof = None if sets.proof is None else proof_entry(sets.proof)
        entries |= {"repeats_from": sets.repeats_from, "proof": proof, "no_proof": sets.no_proof}
    return entries
