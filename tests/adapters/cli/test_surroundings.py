"""The command in real processes, among the settings and streams that shells and notebooks give."""

import os
import subprocess
import sys

from support.problems import write_problem

COMMAND = [sys.executable, "-c", "import sys, ddreach_adapters.cli as c; sys.exit(c.main())"]


def test_a_picture_needs_neither_the_backend_of_a_notebook_nor_latex(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nbackend: TkAgg\n")
    settings = {"MPLBACKEND": "not_installed_inline", "PATH": ""}
    command = [*COMMAND, "verify", write_problem(tmp_path), "--plot", "a.png"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | settings, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
