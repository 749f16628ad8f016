"""The command in real processes, among the settings and streams that shells and notebooks give."""

import os
import subprocess
import sys

import pytest

from support.problems import run, write_problem

COMMAND = [sys.executable, "-c", "import sys, ddreach_adapters.cli as c; sys.exit(c.main())"]


def test_a_picture_needs_neither_the_backend_of_a_notebook_nor_latex(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nbackend: TkAgg\n")
    settings = {"MPLBACKEND": "not_installed_inline", "PATH": ""}
    command = [*COMMAND, "verify", write_problem(tmp_path), "--plot", "a.png"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | settings, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


posix = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux")


def in_shell(arguments, redirection, **streams):
    command = ["sh", "-c", f'exec "$@" {redirection}', "sh", *COMMAND, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.run(command, text=True, **pipes | streams)


@posix
@pytest.mark.parametrize(
    ("flag", "redirection"), [("--json", ">/dev/full"), ("--json", ">&-"), ("-h", ">/dev/full")]
)
def test_a_result_that_cannot_be_printed_is_a_failure(tmp_path, flag, redirection):
    done = in_shell(["verify", write_problem(tmp_path), flag], redirection)
    assert done.returncode == 2
    assert done.stderr.startswith("ddreach: Cannot write to standard output")
    assert done.stderr.count("\n") == 1


@posix
@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-"])
def test_a_message_that_cannot_be_printed_changes_nothing(redirection):
    done = in_shell(["verify", "missing.toml"], redirection)
    assert (done.returncode, done.stdout) == (2, "")


@posix
@pytest.mark.parametrize(
    ("stream", "arguments", "status"),
    [("stdout", ["--version"], 141), ("stderr", ["verify", "missing.toml"], 2), ("stderr", [], 2)],
)
def test_a_pipe_that_nobody_reads(stream, arguments, status):
    reading, writing = os.pipe()
    os.close(reading)
    done = in_shell(arguments, "", **{stream: writing})
    os.close(writing)
    assert (done.returncode, done.stdout or done.stderr or "") == (status, "")


@posix
@pytest.mark.parametrize(
    "arguments",
    [
        "verify problem.toml --export loop",
        "verify problem.toml --export loop/out --plot a.png",
        "verify problem.toml --export out --plot loop/a.png",
        "verify problem.toml --export dangling",
        "verify loop",
        "inspect loop",
        "inspect log.csv --starter loop/new.toml",
    ],
)
def test_links_that_lead_nowhere_are_refused(tmp_path, capsys, monkeypatch, arguments):
    monkeypatch.chdir(write_problem(tmp_path).parent)
    os.symlink("loop", "loop")
    os.symlink("nothing", "dangling")
    result = run(capsys, *arguments.split())
    assert (result.status, result.out, len(os.listdir())) == (2, "", 4)
    assert "loop" in result.err or "leads nowhere" in result.err
