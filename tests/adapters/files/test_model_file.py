import dataclasses
import functools
import hashlib
import inspect
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import StateSpace

import ddreach as dd
from ddreach.models import CalibratedModel, FittedModel
from ddreach.models.taylor import TaylorDynamics
from ddreach_adapters import from_state_space, load_model, save_model
from ddreach_adapters.files import model_cache, model_file
from ddreach_adapters.files.model_archive import HEADER
from ddreach_adapters.files.model_records import _ATTRIBUTES, CALIBRATED_FIELDS, RECORDS
from support import ROOT, machines
from support.stored_models import FITS, NOISE, A, B, asked, built, log

# Written when format 1 was defined, with the bounds of `asked`. Never write them again.
STORED = Path(__file__).parent / "models-1"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.npz"


def plain(value):
    """Return nested lists that are equal only if all bits are."""
    if isinstance(value, np.ndarray):
        return [value.shape, value.tobytes()]
    if isinstance(value, dd.Zonotope):
        return plain([value.center, value.generators, value.basis])
    if dataclasses.is_dataclass(value):
        return plain([getattr(value, field.name) for field in dataclasses.fields(value)])
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def answers(model):
    labels = "basis assumptions warnings hints state_names input_names period effort"
    found = [type(model), *(getattr(model, name, None) for name in labels.split())]
    sets = asked(model)
    found += [list(sets), sets.assumptions, sets.warnings]
    report = dd.check(sets, unsafe=dd.Polyhedron(-np.eye(model.state_dim)[:1], [-0.32]))
    found += [report.verdict, report.basis, report.counterexample, str(report)]
    if isinstance(model, CalibratedModel):
        found += [list(asked(model, history=True)), model.findings, model.trial]
    if model.input_dim:
        other = log(1) if model.state_dim == 2 else machines.fitted(machines.lagging)[1]
        if isinstance(model, CalibratedModel) and model.state_dim == 2:
            other = machines.fitted(machines.tanks)[1]
        found.append(dd.validate(model, other, 2, max_windows=3))
    if isinstance(model, FittedModel):
        data = model.data
        found += [data.x, data.u, data.x_next, data.run_lengths, data.notes, data.period]
        found.append(data.provenance)
    return plain(found)


def rewritten(path, change=lambda header: None, members=()):
    """Change a file and seal it again, as the manual describes the checksum."""
    with zipfile.ZipFile(path) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(contents[HEADER])
    change(header)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (contents | {HEADER: json.dumps(header)} | dict(members)).items():
            archive.writestr(name, content)
        archive.comment = b"sha256:" + 64 * b"0"
    body = path.read_bytes()[:-64]
    path.write_bytes(body + hashlib.sha256(body).hexdigest().encode())


def by_other_code(header):
    header["cached_by"] = "another fingerprint"


@pytest.mark.parametrize("name", FITS)
def test_a_loaded_model_answers_the_same_with_its_cache_and_without(name, path, monkeypatch):
    model = built(name)
    save_model(model, path)
    content, expected = path.read_bytes(), answers(model)
    with monkeypatch.context() as patch:
        if isinstance(model, FittedModel):
            # If this fails, a class is missing in FITTED_PARTS, and each load would fit again.
            patch.setattr(model_file, "_made", None)
        loaded = load_model(path)
    assert answers(loaded) == expected
    save_model(model, path)
    assert path.read_bytes() == content  # though the model has been used since
    save_model(loaded, path)
    rewritten(path, by_other_code, {"cache.json": "never read"})
    assert answers(load_model(path)) == expected


@pytest.mark.parametrize("name", ["equations", "polynomial", "smooth"])
def test_a_used_model_can_be_pickled_for_another_process(name):
    built(name).candidates()  # what a search for counterexamples leaves in it
    expected = plain(list(asked(built(name))))
    assert plain(list(asked(pickle.loads(pickle.dumps(built(name)))))) == expected


def test_an_edited_equation_is_parsed_and_never_run(path):
    for text, said in [
        ("0.2*Q", "was edited"),
        ("__import__('os').getpid()", "Cannot read the eq"),
    ]:

        def edit(header, text=text):
            header["arguments"]["equations"]['a "level"'] += f" + {text} - d*Q"

        save_model(built("equations"), path)
        rewritten(path, edit)
        with pytest.raises(dd.DDReachError, match=said):
            load_model(path)


def test_a_state_space_system_keeps_what_its_user_added(path):
    model = from_state_space(StateSpace(A, B, np.eye(2), 0 * B, dt=1), NOISE)
    model.state_names, model.basis = ("p", "v"), "empirical"
    model.assumptions = ("A is a guess.", *model.assumptions)
    save_model(model, str(path))
    assert answers(load_model(str(path))) == answers(model)


def test_a_stated_covering_radius_is_still_tested(path):
    save_model(dd.fit_lipschitz(log(), NOISE, 1.1, covering_radius=0.001), path)
    for change in (lambda header: None, by_other_code):
        rewritten(path, change)
        with pytest.raises(dd.InconsistentDataError, match="0.001 does not hold"):
            asked(load_model(path))


def test_an_estimate_keeps_its_value_when_the_estimator_changes(path, monkeypatch):
    model = built("linear-estimate")
    save_model(model, path)
    rewritten(path, by_other_code)
    monkeypatch.setattr("ddreach.identification.consistency.noise_bound.MARGIN", 1.05)
    assert answers(load_model(path)) == answers(model)


def test_a_model_with_an_unlisted_part_is_fitted_again(path):
    model = dd.fit_linear(log(), NOISE)
    model.tags = {"mine"}
    save_model(model, path)
    assert "cache.json" not in np.load(path).files
    assert answers(load_model(path)) == answers(model)


def test_code_that_changed_since_its_import_has_no_fingerprint(monkeypatch):
    assert model_cache.fingerprint.__wrapped__()
    monkeypatch.setattr(model_cache, "IMPORTED_AT", 0.0)
    assert model_cache.fingerprint.__wrapped__() is None


@pytest.mark.parametrize("name", sorted(json.loads((STORED / "bounds.json").read_text())))
def test_files_of_format_1_open_whole(name):
    model = load_model(STORED / f"{name}.npz")
    header = json.loads(np.load(STORED / f"{name}.npz")[HEADER])
    assert model.basis == header["basis"]
    assert set(header["assumptions"]) <= set(model.assumptions)
    assert list(model.state_names or ()) == (header["state_names"] or [])
    then = np.array(json.loads((STORED / "bounds.json").read_text())[name])
    bounds = np.array(asked(model, history=name.startswith("calibrated")).bounds())
    if isinstance(model, FittedModel):  # a later fit may be tighter
        assert np.abs(bounds - then).max() <= 0.25 * (then[1] - then[0]).max()
        assert isinstance(model, TaylorDynamics) == (name == "polynomial")
        if model.data.provenance.origins:
            assert model.data.provenance.place(3) == "log.csv, line 5"
            assert (list(model.data.run_lengths), model.data.period) == ([25, 15], 0.5)
    else:
        np.testing.assert_allclose(bounds, then, rtol=1e-6)


def test_the_format_has_every_field():
    """If this fails, read the top of model_records.py, and describe the field in the manual."""
    manual = (ROOT / "docs/reference/model-file.md").read_text(encoding="utf-8")
    makers = [(record.build or record.cls, record.fields) for record in RECORDS.values()]
    for make, fields in [*makers, (CalibratedModel, CALIBRATED_FIELDS)]:
        arguments = {_ATTRIBUTES.get(field, field) for field in fields.split()}
        assert set(inspect.signature(make).parameters) - {"kind"} == arguments, make
        assert not [field for field in fields.split() if f"`{field}`" not in manual]
    fits = {"linear": dd.fit_linear, "polynomial": dd.fit_polynomial, "lipschitz": dd.fit_lipschitz}
    fits |= {"equations": dd.fit_equations, "smooth": dd.fit_smooth, "known": dd.known_linear}
    for name, fit in fits.items():
        assert set(inspect.signature(fit).parameters) - {"data"} == set(built(name).arguments)


def test_code_of_the_user_is_refused_by_name(path):
    class Leak(dd.Model):
        state_dim = 1

    class Tweaked(type(built("known"))):
        pass

    patched = dd.known_linear(A, B, NOISE)
    patched.step = lambda states, inputs: states
    for model in (Leak(), Tweaked(A, B, NOISE, None), patched):
        with pytest.raises(dd.DDReachError, match=f"{type(model).__name__} has code of your own"):
            save_model(model, path)
    with pytest.raises(dd.DDReachError, match="must be a model, not a str"):
        save_model(str(path), built("known"))
    assert not path.exists()


def test_only_a_model_file_or_an_empty_one_is_replaced(path, monkeypatch):
    np.savez(path, log=np.ones(3))
    for content in (path.read_bytes(), b"t,x\n0,1\n"):
        path.write_bytes(content)
        with pytest.raises(dd.DDReachError, match="would be overwritten"):
            save_model(built("known"), path)
        assert path.read_bytes() == content
    with pytest.raises(dd.DDReachError, match="is a folder"):
        save_model(built("known"), path.parent)
    path.write_bytes(b"")
    save_model(built("known"), path)
    path.write_bytes(path.read_bytes()[:100])
    save_model(built("known-alone"), path)

    def full(*paths):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    with pytest.raises(dd.DDReachError, match="No space left"):
        save_model(built("known"), path)
    assert list(path.parent.iterdir()) == [path]
    assert load_model(path).state_dim == 1


def test_a_changed_bit_and_a_cut_are_refused_all_through_the_file(path):
    save_model(built("known-alone"), path)
    content = path.read_bytes()
    for at in [*range(0, len(content), 11), len(content) - 65, len(content) - 1]:
        flipped = content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]
        for damaged in (flipped, content[:at]):
            path.write_bytes(damaged)
            with pytest.raises(dd.DDReachError, match="damaged|empty"):
                load_model(path)


def test_foreign_and_newer_files_are_refused(path):
    def refusal():
        with pytest.raises(dd.DDReachError, match="model.npz: ") as caught:
            load_model(path)
        return str(caught.value)

    assert "no such file" in refusal()
    path.write_bytes(pickle.dumps(built("known")))
    assert "pickle" in refusal()
    np.savez(path, A=A)
    assert "no model file" in refusal()
    path.unlink()
    objects = io.BytesIO()
    np.save(objects, np.array([{}]))
    for change, members, said in [
        (lambda header: header.update(format=99), {}, "format 99"),
        (lambda header: header.update(kind="neural"), {}, "neural"),
        (lambda header: header["arguments"]["noise"].update(type="Path"), {}, "Path"),
        (lambda header: header["arguments"].update(delay=1), {}, "delay"),
        (lambda header: None, {"0.npy": objects.getvalue()}, "cannot read"),
    ]:
        save_model(built("known"), path)
        rewritten(path, change, members)
        assert said in refusal()


def test_a_cache_holds_listed_classes_only(path):
    save_model(built("linear"), path)
    rewritten(path, members={"cache.json": json.dumps([["Path", {}]])})
    with pytest.raises(dd.DDReachError, match="cannot read.*Path"):
        load_model(path)


def scaled(path, *keys, factor):
    """Return the member that the header refers to under these keys, times a factor."""
    with np.load(path) as archive:
        name = functools.reduce(dict.get, keys, json.loads(archive[HEADER]))["file"]
        np.save(content := io.BytesIO(), factor * archive[name])
    return {name: content.getvalue()}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("linear", "arguments noise generators"),
        ("known", "arguments noise generators"),
        ("linear-estimate", "estimated_noise generators"),
        ("linear-sensor", "arguments measurement_noise generators"),
        ("calibrated-confidence", "arguments with_history spread radii"),
    ],
)
def test_an_edited_array_that_belies_the_assumptions_is_refused(name, keys, path):
    save_model(built(name), path)
    rewritten(path, members=scaled(path, *keys.split(), factor=3))
    with pytest.raises(dd.DDReachError, match="was edited after it was saved"):
        load_model(path)


def test_an_edited_coverage_is_refused(path):
    save_model(built("calibrated-confidence"), path)
    rewritten(path, lambda header: header["arguments"].update(coverage=0.99))
    with pytest.raises(dd.DDReachError, match="holds no log"):
        load_model(path)


def test_a_cache_serves_only_the_header_and_arrays_that_it_was_made_for(path):
    data = log()
    save_model(built("linear"), path)
    rewritten(path, members=scaled(path, "arguments", "data", "u", factor=2))
    doubled = dd.Trajectories.from_transitions(data.x, 2 * data.u, data.x_next)
    expected = asked(dd.fit_linear(doubled, NOISE)).bounds()
    np.testing.assert_allclose(asked(load_model(path)).bounds(), expected)

    save_model(built("linear"), path)
    cache = np.load(path)["cache.json"]
    rewritten(path, lambda header: header.update(basis="empirical"))
    assert load_model(path).basis == "empirical"
    save_model(load_model(path), path)
    rewritten(path, members={"cache.json": cache})
    assert load_model(path).basis == "empirical"


def test_an_estimate_is_no_stated_bound_and_does_not_replace_one(path):
    def promoted(header):
        header["basis"] = header["estimated_noise"]["basis"] = "guaranteed"

    def stated(header):
        header["arguments"]["noise"] = header["estimated_noise"].copy()
        header["estimated_noise"]["generators"] = [[9, 0], [0, 9]]

    model = built("linear-estimate")
    for change in (promoted, stated):
        save_model(model, path)
        larger = scaled(path, "estimated_noise", "generators", factor=1 + 1e-9)
        rewritten(path, change, larger)
        loaded = load_model(path)
        assert loaded.basis == "empirical"
        assert np.array_equal(loaded.noise.generators, (1 + 1e-9) * model.noise.generators)


def test_a_log_of_format_1_warns_that_its_end_was_not_kept():
    model = load_model(STORED / "linear-prior.npz")
    sets = dd.reach(model, model.data, [0], 1)
    assert sets[0].center.tolist() == model.data.x_next[-1].tolist()
    assert "does not hold the last sample" in " ".join(sets.warnings)
    assert not dd.reach(model, model.data[:-1], [0], 1).warnings
