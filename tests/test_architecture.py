import ast
import subprocess
import sys
import tomllib
from functools import cache

import pytest

import ddreach as dd
import ddreach_adapters as adapters
from support import ROOT


@cache
def nodes_of(path):
    """Return those that any rule here reads. Parsing each file once spares many seconds."""
    kinds = ast.Import | ast.ImportFrom | ast.Name | ast.Attribute | ast.Call | ast.FunctionDef
    tree = ast.parse(path.read_text(encoding="utf-8"))
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def test_the_core_imports_only_its_three_libraries_and_touches_no_file_or_terminal():
    for path in (ROOT / "ddreach").rglob("*.py"):
        for node in nodes_of(path):
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            modules += [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            packages = {module.partition(".")[0] for module in modules}
            assert packages <= {"numpy", "scipy", "highspy", *sys.stdlib_module_names}, path
            assert not (isinstance(node, ast.Name) and node.id in ("open", "print")), path


# Each uses only those before it, and the plain modules beside them.
LAYERS = ["expressions", "sets", "identification", "models", "reachability", "safety"]
SOURCES = sorted(path for top in ("ddreach", "adapters") for path in (ROOT / top).rglob("*.py"))


def core_imports(path):
    """Yield the parts of each module of the core that a file imports, and the names taken."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in nodes_of(path):
        found = []
        if isinstance(node, ast.Import):
            found = [(alias.name.split("."), []) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = list(package[: len(package) - node.level + 1]) if node.level else []
            module = base + (node.module.split(".") if node.module else [])
            found = [(module, [alias.name for alias in node.names])]
        yield from ((module[1:], names) for module, names in found if module[0] == "ddreach")


def test_imports_run_one_way_and_through_what_each_package_offers():
    for path in SOURCES:
        top, own = path.relative_to(ROOT).parts[:2]
        above_all = top == "adapters" or own == "__init__.py"
        rank = len(LAYERS) if above_all else LAYERS.index(own) if own in LAYERS else -1
        for module, names in core_imports(path):
            if not module:
                assert above_all, path
            elif module[0] in LAYERS and (above_all or module[0] != own):
                assert LAYERS.index(module[0]) < rank, (path, module)
                assert len(module) == 1, (path, module)
                offers = core_imports(ROOT / "ddreach" / module[0] / "__init__.py")
                assert set(names) <= {name for _, some in offers for name in some}, (path, names)


def test_the_layers_above_the_models_never_ask_for_their_kind():
    kinds = {"CalibratedModel", "FittedModel", "FittedLinearModel", "KnownLinearModel"}
    kinds |= {"LipschitzModel", "PolynomialModel", "SmoothModel", "conformal", "narx"}
    for path in SOURCES:
        if path.relative_to(ROOT).parts[1] in ("reachability", "safety", "plots"):
            assert not kinds & {name for _, names in core_imports(path) for name in names}, path


def test_a_tube_knows_nothing_of_its_predictor():
    for path in (ROOT / "ddreach/models/conformal").glob("*.py"):
        assert not [module for module, _ in core_imports(path) if "narx" in module], path


def test_no_module_uses_the_private_names_of_another():
    def private(name):
        return name.startswith("_") and not name.endswith("__")

    for path in SOURCES:
        nodes = nodes_of(path)
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        on_self = {node for node in attributes if getattr(node.value, "id", None) == "self"}
        own = {node.attr for node in on_self} | {"_replace", "_asdict", "_fields"}  # NamedTuple's
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        used = [node.attr for node in attributes]
        for node in nodes:
            if isinstance(node, ast.ImportFrom):
                used += [alias.name for alias in node.names]
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "").endswith("attr"):
                used += [str(getattr(argument, "value", "")) for argument in node.args[1:2]]
        assert not {name for name in used if private(name)} - own, path


@pytest.mark.parametrize(
    "package",
    ["ddreach", "ddreach_adapters.public"]
    + [
        f"ddreach_adapters.cli.{name}"
        for name in ("commands", "inspect", "validate", "safe_starts")
    ],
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
        "cvxpy",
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
    reference = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    assert not [name for name in (*dd.__all__, *adapters.__all__) if f"`{name}" not in reference]
