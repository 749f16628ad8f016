"""Whatever a file holds, only transitions or a refusal may come out."""

import io
import random
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import ddreach as dd
from ddreach_adapters import read_log
from support.logs import NAMES, ROUNDS, TABLE, damaged, lines, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OPTIONS = [{}] * 6 + [
    {"transpose": True},
    {"header_line": 0},
    {"header_line": 2},
    {"decimal": ","},
    {"delimiter": "blanks"},
    {"encoding": "utf-16"},
]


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
