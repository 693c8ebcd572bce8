"""Rules of the layout that `make lint` cannot check, as import-linter sees neither training/ nor attributes."""

import ast
import tomllib
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import usvnet

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def modules():
    trees = {}
    for path in [*(ROOT / "usvnet").rglob("*.py"), *(ROOT / "training").rglob("*.py")]:
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        trees[name if name.startswith("usvnet") else f"usvnet.{name}"] = ast.parse(path.read_bytes())
    return trees


def _package(module):
    return module.split(".")[:2]


def _imports(tree, modules):
    """Each module imported anywhere in the tree, also within functions, and the name taken from it."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield (whole, "") if whole in modules else (node.module, alias.name)


def _circle(modules):
    graph = {name: {module for module, _ in _imports(tree, modules)} - {name} for name, tree in modules.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def _defined_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            yield node.attr


def _is_private(name):
    return name.startswith("_") and not name.endswith("__")


def _private_uses(modules):
    """Types are not followed: a private attribute is another package's if only other packages define its name."""
    owners = {}
    for name, tree in modules.items():
        for defined in _defined_names(tree):
            owners.setdefault(defined, []).append(_package(name))
    for name, tree in modules.items():
        for module, taken in _imports(tree, modules):
            if module in modules and _is_private(taken) and _package(module) != _package(name):
                yield name, taken
        for node in ast.walk(tree):
            is_private = isinstance(node, ast.Attribute) and _is_private(node.attr)
            if is_private and node.attr in owners and _package(name) not in owners[node.attr]:
                yield name, node.attr


def test_no_import_circle(modules):
    assert _circle(modules) is None


def test_no_package_uses_anothers_private_member(modules):
    assert list(_private_uses(modules)) == []


def test_the_web_app_takes_only_public_names_from_the_package(modules):
    """`usvnet.store` is there to be reached once `usvnet` is imported, and no import would show it."""
    taken = {
        node.attr
        for name, tree in modules.items()
        for node in ast.walk(tree)
        if _package(name) == ["usvnet", "web"] and isinstance(node, ast.Attribute)
        if isinstance(node.value, ast.Name) and node.value.id == "usvnet"
    }
    assert "open_run" in taken and taken <= set(usvnet.__all__)


def test_both_faults_are_found():
    sources = {
        "usvnet.a.one": "from usvnet.b import two\n_LIMIT = 1\nclass One:\n def __init__(self): self._inner = 1",
        "usvnet.b.two": "def use(one):\n from usvnet.a.one import _LIMIT\n return one._inner",
        "usvnet.a.three": "def use(one): return one._inner",
    }
    modules = {name: ast.parse(source) for name, source in sources.items()}
    assert set(_circle(modules)) == {"usvnet.a.one", "usvnet.b.two"}
    assert list(_private_uses(modules)) == [("usvnet.b.two", "_LIMIT"), ("usvnet.b.two", "_inner")]


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    tops = ("usvnet", "training", "configs", "checkpoints")
    found = {".".join(path.parent.relative_to(ROOT).parts) for top in tops for path in (ROOT / top).rglob("*.py")}
    assert {name.removeprefix("usvnet.") for name in listed} == {name.removeprefix("usvnet.") for name in found}
