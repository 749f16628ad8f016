"""Models kept in a file. docs/reference/model-file.md has the format."""

from __future__ import annotations

import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

import ddreach as dd
from ddreach import models
from ddreach.sets import as_basis, weakest

from ..output import require_writable, write_files
from . import model_cache
from .model_archive import HEADER, Reader, Writer, is_model_file
from .model_records import CALIBRATED_FIELDS, FORMAT, attributes, decoded, encoded
from .text import PathLike, as_path, naming

_CACHE = "cache.json"

# The class of each kind, and what makes it from the file's arguments.
_KINDS: dict[str, tuple[type, Callable[..., Any]]] = {
    "known linear": (models.KnownLinearModel, dd.known_linear),
    "linear": (models.FittedLinearModel, dd.fit_linear),
    "equations": (models.EquationModel, dd.fit_equations),
    "polynomial": (models.PolynomialModel, dd.fit_polynomial),
    "smooth": (models.SmoothModel, dd.fit_smooth),
    "lipschitz": (models.LipschitzModel, dd.fit_lipschitz),
    "calibrated": (models.CalibratedModel, models.CalibratedModel),
}


def save_model(model: dd.Model, path: PathLike) -> None:
    """Write a built-in ``model`` to the file ``path``, which every later release can load too.

    The file is written whole or not at all, and replaces only an earlier model file or an empty
    one. That of a model with a noise bound holds the data that it was fitted to.
    """
    kind, target = _kind_of(model), as_path(path, "path")
    require_writable(target)
    with naming(target):
        if target.exists() and target.stat().st_size and not is_model_file(target):
            raise dd.DDReachError(
                "This is no model file, and would be overwritten. Choose another name."
            )
    writer = Writer()
    header = {"writer": "ddreach", "format": FORMAT, "version": dd.__version__, "kind": kind}
    header |= encoded(_described(model), writer)
    others = {}
    code = model_cache.fingerprint() if isinstance(model, models.FittedModel) else None
    state = model_cache.state_of(model, writer) if code else None
    header["digest"] = writer.digest(header)
    if state:
        header["cached_by"], others[_CACHE] = code, [*state, ("plain", header["digest"])]
    write_files({target: writer.sealed(header, others)})


def load_model(path: PathLike) -> dd.Model:
    """Return the model that ``save_model`` wrote to ``path``. Nothing in the file is run as code.

    A model with a noise bound that another version of ddreach wrote is fitted again, from the data
    in the file. A file that is damaged, foreign or of a newer format is refused. One that was
    edited is fitted again or refused.
    """
    source = as_path(path, "path")
    with naming(source):
        try:
            return _model_in(Reader(source))
        except dd.DDReachError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, zipfile.BadZipFile) as error:
            raise dd.DDReachError(
                f"This model file holds what ddreach {dd.__version__} cannot read ({error!r}). "
                "Load it with the version that wrote it, or fit the model again."
            ) from error


def _kind_of(model: Any) -> str:
    name = type(model).__name__
    if not isinstance(model, dd.Model):
        raise dd.DDReachError(
            f"`model` must be a model, not a {name}. Call `save_model(model, path)`; reach sets "
            "go to `export_sets`."
        )
    if isinstance(model, models.CalibratedModel) and model.own:
        raise dd.DDReachError(
            f"`save_model` cannot keep {model.own.name}, since a model file holds no code. Use "
            "pickle within one version of ddreach, or calibrate it again where it is needed."
        )
    kinds = [kind for kind, (cls, _) in _KINDS.items() if type(model) is cls]
    if not kinds or any(map(callable, vars(model).values())):
        raise dd.DDReachError(
            f"This {name} has code of your own, which a model file cannot hold. Only built-in "
            "models can be saved, as they were made. Store its numbers yourself."
        )
    return kinds[0]


def _described(model: Any) -> dict[str, Any]:
    described = attributes(model, "basis assumptions state_names")
    if isinstance(model, models.CalibratedModel):
        return described | {"arguments": attributes(model, CALIBRATED_FIELDS)}
    if isinstance(model, models.KnownLinearModel):
        return described | {"arguments": model.arguments}
    return described | {
        "warnings": model.warnings,
        "estimated_noise": model.noise if isinstance(model.arguments["noise"], str) else None,
        "arguments": {"data": model.data, **model.arguments},
    }


def _model_in(reader: Reader) -> dd.Model:
    header = reader.json(HEADER)
    if header["format"] not in range(1, FORMAT + 1):
        raise dd.DDReachError(
            f"This model file has format {header['format']!r}, and ddreach {dd.__version__} reads "
            f"up to format {FORMAT}. Upgrade ddreach."
        )
    digest = reader.digest(header)
    if (code := header.get("cached_by")) and code == model_cache.fingerprint():
        *_, cached, made_for = model_cache.restored(reader.json(_CACHE), reader)
        if made_for == digest:
            return models.as_dynamics(cached)
    stored = decoded(header, reader)
    model = _made(_KINDS[stored["kind"]][1], stored["arguments"], stored.get("estimated_noise"))
    if header["format"] > 1 and header.get("digest") != digest:
        _require_consistent(model, stored)
    # What was said of the model stays said, beside anything that this version has to add.
    model.basis = weakest(model.basis, as_basis(stored["basis"]))
    model.state_names = stored["state_names"]
    for field in ("assumptions", "warnings"):
        if field in stored:
            setattr(model, field, tuple(dict.fromkeys([*stored[field], *getattr(model, field)])))
    return models.as_dynamics(model)


def _require_consistent(model: dd.Model, stored: dict[str, Any]) -> None:
    """Refuse an edited file, unless a new fit bears out what it says."""
    if isinstance(model, models.CalibratedModel):
        problem = "holds no log to calibrate its tube on again"
    elif unsaid := [each for each in model.assumptions if each not in stored["assumptions"]]:
        problem = f"its assumptions no longer say what its arguments imply: {unsaid[0]!r}"
    else:
        return
    raise dd.DDReachError(
        f"This model file was edited after it was saved, and {problem}. Fit the model again with "
        "the arguments that you want, and save that."
    )


def _made(make: Callable[..., Any], arguments: dict[str, Any], estimate: dd.Zonotope | None) -> Any:
    if estimate is None or not isinstance(arguments["noise"], str):
        return make(**arguments)
    # A fit that estimates treats runs otherwise than one with a stated bound, so it is tried first.
    with suppress(dd.DDReachError):
        model = make(**arguments)
        same_center = np.array_equal(model.noise.center, estimate.center)
        if same_center and np.array_equal(model.noise.generators, estimate.generators):
            return model
    kept = dd.Zonotope(estimate.center, estimate.generators, basis="empirical")
    return make(**arguments | {"noise": kept})
