import subprocess
import sys


def run(code, folder):
    command = [sys.executable, "-c", f"import ddreach as dd, ddreach_adapters, sys\n{code}"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.split()


def test_importing_loads_no_other_library(tmp_path):
    loaded = run("print(*sys.modules)", tmp_path)
    heavy = {"polytope", "shapely", "cdd", "zonoopt", "control", "scipy", "matplotlib", "pandas"}
    assert not heavy.intersection(loaded)


def test_importing_polytope_is_silent_and_leaves_the_printing_of_arrays(tmp_path):
    code = "ddreach_adapters.to_polytope(dd.Zonotope([0]))\nprint(dd.Zonotope([1e-9]).center)"
    assert run(code, tmp_path) == ["[1.e-09]"]


def test_another_toolbox_joins_through_an_entry_point(tmp_path):
    (tmp_path / "toolbox.py").write_text(
        "import ddreach\n"
        "class Above: level = 2\n"
        "def convert(value): return ddreach.Polyhedron([[-1]], [-value.level])\n"
    )
    (metadata := tmp_path / "toolbox-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: toolbox\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[ddreach.converters]\ntoolbox = toolbox:convert\n")
    code = "import toolbox\nprint(dd.check([dd.Zonotope([1])], unsafe=toolbox.Above()).verdict)"
    assert run(code, tmp_path) == ["safe"]
