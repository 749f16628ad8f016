import ast
import subprocess
import sys
import tomllib

import pytest

import ddreach as dd
import ddreach_adapters as adapters
from support import ROOT


def test_the_core_imports_only_its_three_libraries_and_touches_no_file_or_terminal():
    for path in (ROOT / "ddreach").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            modules += [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            packages = {module.partition(".")[0] for module in modules}
            assert packages <= {"numpy", "scipy", "highspy", *sys.stdlib_module_names}, path
            assert not (isinstance(node, ast.Name) and node.id in ("open", "print")), path


@pytest.mark.parametrize(
    "package", ["ddreach", "ddreach_adapters.cli.commands", "ddreach_adapters.public"]
)
def test_importing_loads_no_heavy_library(package):
    script = f"import sys, {package}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    heavy = {
        "scipy",
        "highspy",
        "polytope",
        "shapely",
        "cdd",
        "matplotlib",
        "pandas",
        "tqdm",
        "dask",
    }
    assert not heavy & set(loaded.stdout.split())
    assert ("ddreach_adapters" in loaded.stdout.split()) == (package != "ddreach")


def test_every_folder_of_code_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {
        path.parent for top in ("ddreach", "adapters") for path in (ROOT / top).rglob("*.py")
    }
    names = {".".join(folder.relative_to(ROOT).parts) for folder in folders}
    assert {name.replace("adapters", "ddreach_adapters") for name in names} == set(listed)


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert not [name for name in (*dd.__all__, *adapters.__all__) if f"`{name}" not in reference]
