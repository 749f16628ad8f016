"""The values in a model file's header, named as in docs/reference/model-file.md.

These names are binding. If a class changes, every earlier format must still be read: say in
``_FORMAT_1`` what the absence of a new field means, or convert the old record here. And raise
``FORMAT`` once for each release that writes more, so that an older one asks for an upgrade.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple

import numpy as np

import ddreach as dd
from ddreach.history import History, history_of
from ddreach.models import conformal, narx
from ddreach.provenance import Origin, Provenance
from ddreach.trajectories import assembled

from .model_archive import Reader, Writer

FORMAT = 2


class Record(NamedTuple):
    """Each of the ``fields`` is an attribute of the class, and an argument of what builds it."""

    cls: type
    fields: str
    build: Callable[..., Any] | None = None  # if not the class itself


_END_NOT_KEPT = (
    "The model file does not hold the last sample of its log, so the start is the end of the last "
    "transition. If rows were left out after it, start from the log itself."
)


@wraps(assembled)
def _trajectories(**fields: Any) -> dd.Trajectories:
    """Format 1 has no end. Only a log with notes can have lost rows after its last transition."""
    data = assembled(**fields)
    if data.provenance.no_end == _END_NOT_KEPT:
        data.provenance = log = replace(data.provenance, no_end=None)
        if log.origins and data.notes:
            data.provenance = replace(log, end=replace(history_of(data), warnings=(_END_NOT_KEPT,)))
    return data


RECORDS = {
    "zonotope": Record(dd.Zonotope, "center generators basis"),
    "interval matrix": Record(dd.IntervalMatrix, "lower upper basis"),
    "trajectories": Record(
        dd.Trajectories,
        "x u x_next run_lengths state_names input_names notes period provenance",
        _trajectories,
    ),
    "provenance": Record(
        Provenance,
        "origins assumptions interpolated guessed_runs resumes warnings end no_end loose_ends "
        "time_unit",
    ),
    "history": Record(
        History, "states inputs place assumptions warnings interpolated at_rest cut current"
    ),
    "origin": Record(Origin, "label before after"),
    "tube": Record(conformal.Tube, "predictors spread covered histories usual_inputs known errors"),
    "sharp tube": Record(
        conformal.SharpTube, "predictors outer radii usual weakest shares strongest recent errors"
    ),
    "errors": Record(
        conformal.HeldOutErrors, "absolute relative mismatch noise pace speed independent"
    ),
    "blend": Record(narx.Blend, "memory ensembles correction"),
    "correction": Record(
        narx.Correction, "mixing offsets decays angles warm warm_up weights sizes"
    ),
    "sigmoids": Record(narx.SigmoidBasis, "variables mixing offsets"),
    "predictors": Record(narx.NarxEnsemble, "memory linear constant curves curved"),
    "curves": Record(narx.BasisFunctions, "variables pairs triples kinked knots clip"),
    "spread": Record(conformal.Spread, "radii usual_swing swing_share usual_movement growth"),
    "growth": Record(conformal.Growth, "widest_excursion widening far far_widening"),
    "covered": Record(conformal.Covered, "axes lower upper fastest"),
    "histories": Record(conformal.Histories, "middle whiten parts most_widening"),
    "limits": Record(conformal.OutputLimits, "lower upper"),
    "units": Record(conformal.Units, "middle radius"),
    "findings": Record(
        conformal.Findings,
        "transitions delay memory_gain independent guarantee_runs feedback unexcited repeats "
        "repaired repaired_places log_assumptions log_warnings repeats_widening short_runs "
        "short_widening ended_early copies overlap latest_start spared spared_places gains "
        "feedback_widening at_once sharp_widths sharp_widening trips",
    ),
    "gains": Record(conformal.Gains, "longer_log half_horizon moves own_motion doubt"),
    "trial": Record(conformal.Trial, "starts lower upper covered"),
}

# What format 1 left to the code that wrote it. These never follow a retuning of the fit.
_FORMAT_1: dict[str, dict[str, Any]] = {
    "provenance": {"no_end": _END_NOT_KEPT},
    "curves": {"clip": 1.5},
    "spread": {
        "growth": conformal.Growth(widest_excursion=3.0, widening=2.0, far=0.1, far_widening=2.0)
    },
    "histories": {"parts": (3, 2), "most_widening": 4.0},
    "findings": {
        "log_warnings": (),
        "repeats_widening": 1.5,
        "short_runs": None,
        "short_widening": 1.0,
        "ended_early": 0,
        "copies": 0,
        "spared": 0,
        "spared_places": (),
        "overlap": 0,
        "latest_start": None,
        "gains": None,
        "unexcited": (),
        "feedback_widening": 1.0,
        "at_once": (),
        "sharp_widths": (),
        "sharp_widening": 1.0,
        "trips": False,
    },
}

# The fields whose attribute has another name.
_ATTRIBUTES = {
    "predictors": "predictor",
    "curves": "basis",
    "usual_swing": "usual_excursion",
    "swing_share": "excursion_share",
}

CALIBRATED_FIELDS = (
    "with_history without_history units findings trial coverage confidence state_names "
    "input_names period step_seconds limits shorter sharp"
)


def attributes(value: Any, fields: str) -> dict[str, Any]:
    return {field: getattr(value, _ATTRIBUTES.get(field, field)) for field in fields.split()}


def encoded(value: Any, writer: Writer) -> Any:
    if isinstance(value, np.ndarray):
        return writer.reference(value)
    if isinstance(value, dict) and "type" in value:  # a user's name, and not that of a record
        return {"type": "table", "items": encoded(list(value.items()), writer)}
    if isinstance(value, dict):
        return {key: encoded(item, writer) for key, item in value.items()}
    for name, record in RECORDS.items():
        if isinstance(value, record.cls):
            return {"type": name, **encoded(attributes(value, record.fields), writer)}
    if isinstance(value, tuple | list):
        return [encoded(item, writer) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    raise dd.DDReachError(
        f"This model holds a {type(value).__name__} among its names, notes or assumptions, which a "
        "model file cannot keep. Give those as text."
    )


def decoded(value: Any, reader: Reader) -> Any:
    if isinstance(value, list):
        return tuple(decoded(item, reader) for item in value)
    if not isinstance(value, dict):
        return value
    if value.get("type") == "array":
        return reader.array(value)
    if value.get("type") == "table":
        return dict(decoded(value["items"], reader))
    fields = {key: decoded(item, reader) for key, item in value.items() if key != "type"}
    if "type" not in value:
        return fields
    record, fields = RECORDS[value["type"]], _FORMAT_1.get(value["type"], {}) | fields
    arguments = {_ATTRIBUTES.get(field, field): item for field, item in fields.items()}
    return (record.build or record.cls)(**arguments)
