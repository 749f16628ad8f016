"""Whatever a file holds, only transitions or a refusal may come out."""

import io
import os
import random
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import ddreach as dd
from ddreach_adapters import read_log
from support.logs import NAMES, TABLE, lines, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROUNDS = 30 if os.environ.get("HYPOTHESIS_PROFILE") == "long" else 1
PIECES = [
    *(bytes([byte]) for byte in b',;\t |"#%\n\r\0\xff.-e:019'),
    *b"nan 1e308 -1e308 5e-324 inf 2024-01-02 12:30:00 time \xef\xbb\xbf \xc2\xb2 1,234".split(),
]
OPTIONS = [{}] * 6 + [
    {"transpose": True},
    {"header_line": 0},
    {"header_line": 2},
    {"decimal": ","},
    {"delimiter": "blanks"},
    {"encoding": "utf-16"},
]


def damaged(content, rng, *, in_place=False):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        start = rng.randrange(len(content) + 1)
        if in_place:
            content[start : start + 1] = [rng.choice([0, 1, 5, 14, 127, 255, rng.randrange(256)])]
        else:
            content[start : start + rng.choice([0, 0, 1, 4, 30])] = rng.choice([b"", *PIECES])
    return bytes(content[: rng.randrange(len(content) + 1)] if rng.random() < 0.1 else content)


def attempt(path, rng):
    columns = rng.choice([NAMES, range(4)])
    time, run = (rng.choice([columns[index], None]) for index in (0, 3))
    options = rng.choice([*OPTIONS, {"input_files": path}])
    with suppress(dd.DDReachError):
        data = read_log(path, columns[1:3], columns[3], time, run, **options)
        assert np.isfinite([data.x, data.x_next]).all()


def test_damaged_text(tmp_path):
    rng = random.Random(0)
    for _ in range(1200 * ROUNDS):
        rows = lines(rng.choice(",; \t"), header=rng.random() < 0.7)[: rng.choice([2, 3, 9, 9])]
        attempt(save(tmp_path, damaged("\n".join(rows).encode(), rng)), rng)


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "packed.mat", "xlsx"])
def test_damaged_binary_files(tmp_path, suffix):
    rng = random.Random(0)
    variables = dict(zip(NAMES, TABLE.T, strict=True))
    file = io.BytesIO()
    if suffix == "npy":
        np.save(file, TABLE)
    elif suffix == "npz":
        np.savez(file, **variables)
    elif suffix == "xlsx":
        pd.DataFrame(variables).to_excel(file, index=False)
    else:
        nested = {"s": {"runs": np.array([TABLE, "text"], dtype=object)}}
        savemat(file, variables | nested, do_compression=suffix != "mat")
    for _ in range(150 * ROUNDS):
        attempt(save(tmp_path, damaged(file.getvalue(), rng, in_place=True), f"a.{suffix}"), rng)


def test_damaged_sheets(tmp_path):
    rng = random.Random(0)
    pd.DataFrame(TABLE, columns=NAMES).to_excel(file := io.BytesIO(), index=False)
    for _ in range(40 * ROUNDS):
        with zipfile.ZipFile(file) as old, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new:
            for name in old.namelist():
                content = old.read(name)
                new.writestr(name, damaged(content, rng) if "sheet1" in name else content)
        attempt(tmp_path / "a.xlsx", rng)
