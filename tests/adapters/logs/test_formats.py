import io
import pickle
import struct
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ddreach as dd
from ddreach_adapters import read_log
from ddreach_adapters.logs import table
from support.logs import (
    NAMES,
    ROWS,
    TABLE,
    assert_steps,
    cells,
    lines,
    mat,
    pairs,
    read,
    refused,
    save,
)

X, U, T = TABLE[:, 1:3], TABLE[:, 3], TABLE[:, 0]


def workbook(folder, edit=None, **sheets):
    """Save sheets of rows. ``edit`` replaces bytes in the XML, to do what only Excel does."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(folder / "log.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name)
            for before, after in (edit or {}).items():
                content = content.replace(before, after)
            new.writestr(name, content)
    return folder / "log.xlsx"


def test_workbooks(tmp_path):
    rows = [["Rig 3"], [], NAMES, ["s", "K", "K", "%"], *ROWS[:-1], ROWS[-1][:3]]
    path = workbook(tmp_path, {b'ref="A1:D12"': b'ref="A1:B5"'}, about=[["text"]], data=rows)
    assert_steps(read(path, time="time"))
    assert_steps(read(path.rename(tmp_path / "log.bak"), decimal=","))
    rows = [["t", "x"]] + [[datetime(2024, 1, 1, 0, 0, k), k + 0.125] for k in (0, 1, 2, 4)]
    data = read(workbook(tmp_path, a=rows), "x", None, "t", warns="gap")
    assert pairs(data) == [(0.125, 1.125), (1.125, 2.125)]


def test_sheets(tmp_path):
    path = workbook(tmp_path, gains=[["a", "b"], [1, 2], [3, 4]], Data=[NAMES, *ROWS])
    assert_steps(read(path))
    refused("sheets 'gains', 'Data'.*`sheet`", path, [0, 1], None)
    for sheet in ("data", 1):
        assert_steps(read(path, [1, 2], 3, sheet=sheet))
    refused("no sheet 2", path, sheet=2)


def test_strict_open_xml(tmp_path):
    usual, strict = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    edit = {
        usual + b"spreadsheetml/2006/main": strict + b"spreadsheetml/main",
        usual + b"officeDocument/2006/relationships": strict + b"officeDocument/relationships",
        b"<workbook ": b'<workbook conformance="strict" ',
        **dict.fromkeys([b"<workbookPr/", b"<workbookPr /"], b'<workbookPr dateCompatibility="0"/'),
    }
    assert_steps(read(workbook(tmp_path, edit, a=[NAMES, *ROWS]), time="time"))


def test_hours_past_a_day_in_a_workbook(tmp_path):
    rows = [["t", "x"]] + [[timedelta(hours=22 + k), k] for k in range(5)]
    data = read(workbook(tmp_path, a=rows), "x", None, "t")
    assert (data.run_lengths.tolist(), data.period) == ([4], 3600)


def test_formulas(tmp_path):
    rows = [["x"], [1], ["=A2+1"], [3]]
    cause = "line 3, column 'x': the formula has no stored value"
    refused(cause, workbook(tmp_path, a=rows), "x", None)
    for value in (0, 2):
        stored = dict.fromkeys([b"<v />", b"<v/>", b"<v></v>"], b"<v>%d</v>" % value)
        computed = workbook(tmp_path, {**stored, b' fullCalcOnLoad="1"': b""}, a=rows)
        assert pairs(read(computed, "x", None)) == [(1, value), (value, 3)]
        if value == 0:
            refused(cause, workbook(tmp_path, stored, a=rows), "x", None)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_matrices_in_either_orientation(tmp_path, turn):
    assert_steps(read(mat(tmp_path, log=turn(TABLE), dt=0.5, who="me"), [1, 2], 3, 0))
    data = read(mat(tmp_path, X=turn(X), U=U[:-1], t=T), "x", "u", "t")
    assert_steps(data)
    assert data.state_names == ("X[0]", "X[1]")
    assert_steps(read(mat(tmp_path, X=turn(X), U=U, t=T), [0, 1], "U"))
    assert_steps(read(mat(tmp_path, s={"x": turn(X), "u": U}), ["s.x[0]", "s.x[1]"], "s.u"))
    np.save(tmp_path / "log.npy", turn(TABLE))
    assert_steps(read(tmp_path / "log.npy", [1, 2], 3))
    np.savez_compressed(tmp_path / "log.npz", x=turn(X), u=U[:-1], meta=np.array([{}]))
    assert_steps(read(tmp_path / "log.npz", "x", "u"))


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_cells_are_runs(tmp_path, turn):
    path = mat(tmp_path, X=cells(turn(X[:3]), turn(X[3:])), U=cells(U[:2], U[3:]))
    assert_steps(read(path, "X", "U"), [0, 1, 3, 4, 5, 6])
    path = mat(tmp_path, runs=cells({"x": turn(X[:3]), "u": U[:3]}, {"x": turn(X[3:]), "u": U[3:]}))
    assert_steps(read(path, "runs.x", "runs.u"), [0, 1, 3, 4, 5, 6])


def test_other_numpy_layouts(tmp_path):
    np.save(path := tmp_path / "log.npy", np.rec.fromarrays(TABLE.T, names=NAMES))
    assert_steps(read(path, time="time"))
    np.save(path, TABLE[:, 1:].reshape(2, 4, 3))
    assert_steps(read(path, [0, 1], 2), [0, 1, 2, 4, 5, 6])
    np.save(path, np.zeros((50, 4, 2)))
    refused("runs × time steps × columns", path, [0, 1], None)
    times = np.array([0, 1, 2, 4], "datetime64[ms]")
    np.savez(path := tmp_path / "log.npz", x=np.arange(4), t=times, run=["a", "b", "b", "b"])
    assert pairs(read(path, "x", None, "t", run="run", warns="gap")) == [(1, 2)]


def test_ambiguous_and_unusable_variables(tmp_path):
    path = mat(tmp_path, a=X, b=-X, short=U[:4], z=1j * U, square=TABLE[:4], dt=0.5)
    refused("'a' .*'b' .*`variable`", path, [0, 1], None)
    assert (read(path, [0, 1], None, variable="b").x == -X[:-1]).all()
    refused("no variable 'c'", path, 0, None, variable="c")
    refused("differ in their runs or time steps", path, "a", "short")
    refused("row 0, column 'z'", path, "z", None)
    refused("no time series", path, "dt", None)
    refused("`time` must be one column", path, "a", None, "b")
    refused("either axis may be time", path, "square", None)
    assert (read(path, "square", None, transpose=True).x == TABLE[:4].T[:-1]).all()
    refused("time steps instead of runs", mat(tmp_path, x=cells(*X)), "x", None)
    refused("Cannot read", save(tmp_path, b"MATLAB 7.3".ljust(124) + b"\0\2IM", "new.mat"))


def test_pickles_are_never_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "loaded").mkdir, ()

    np.save(tmp_path / "a.npy", np.array([Marker()] * 3))
    np.savez(tmp_path / "a.npz", x=np.array([Marker()] * 3))
    refused("never unpickled", tmp_path / "a.npy", 0, None)
    refused("never unpickled", tmp_path / "a.npz", "x", None)
    refused("pickle", save(tmp_path, pickle.dumps(Marker(), 4), "b.npy"), 0, None)
    assert not (tmp_path / "loaded").exists()


def test_declared_sizes_are_refused_before_loading(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**11, 2)}
    np.lib.format.write_array_header_1_0(npy := io.BytesIO(), header)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("x.npy", npy.getvalue())
    size, huge = struct.pack("<2i", 8, 2), struct.pack("<2i", 2**31 - 1, 2)
    logs = [
        save(tmp_path, npy.getvalue(), "a.npy"),
        tmp_path / "a.npz",
        save(tmp_path, mat(tmp_path, x=X).read_bytes().replace(size, huge), "a.mat"),
        save(tmp_path, mat(tmp_path, x=cells(X)).read_bytes().replace(size, huge), "b.mat"),
        workbook(tmp_path, {b'<row r="8"': b'<row r="2000000000"'}, a=ROWS),
    ]
    for log in logs:
        with pytest.raises(dd.TooLargeError):
            read_log(log, [0, 1])


def test_long_text_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_TRANSITIONS", 10)
    # The bad cell shows that the refusal comes before the rows are read.
    refused("beyond the limit", save(tmp_path, "x\n1.5\nbad\n" + "1.5\n" * 2**22), "x", None)
    logs = [save(tmp_path, lines(), name) for name in "ab"]
    refused("14 transitions in the logs", logs)


def test_archives_must_be_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        archive.writestr("log.csv", "\n".join(lines()))
    refused("Unpack it", tmp_path / "logs.zip")


def test_frames():
    frame = pd.DataFrame(ROWS, columns=NAMES).assign(note="text")
    for same in (frame, frame.set_index("time"), frame.astype(str), frame.convert_dtypes()):
        assert_steps(read(same, time="time"))
    assert_steps(read(pd.DataFrame(TABLE), [1, 2], 3))
    assert_steps(read(frame[NAMES[:3]], input_files=frame[["Q"]][:-1]))
    assert_steps(read([frame[:3], frame[3:]]), [0, 1, 3, 4, 5, 6])
    assert_steps(read(frame.drop(3), warns="index"), [0, 1, 4, 5, 6])
    refused("the DataFrame, row 0, column 'note'", frame, "note")
    holed = frame.convert_dtypes()
    holed.loc[3, "T1"] = pd.NA
    assert_steps(read(holed, warns="missing value"), [0, 1, 4, 5, 6])


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_frames_with_dates(zone):
    dates = pd.date_range("2024-03-31 01:59:57" if zone else "2024", periods=8, freq="s", tz=zone)
    frame = pd.DataFrame(ROWS, columns=NAMES, index=dates).drop(dates[5]).drop(columns="time")
    assert_steps(read(frame, time="index", warns="gap"), [0, 1, 2, 3, 6])
    assert len(read(frame, warns="name it in `time`")) == 6
    frame["since"] = frame.index - dates[0]
    assert_steps(read(frame, time="since", warns="gap"), [0, 1, 2, 3, 6])
