"""Each folder imports only those below it, so the core imports no capability."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import control_iha

PACKAGE = Path(control_iha.__file__).parent
#: A folder may import those named here, and all that they may.
BUILT_ON = {
    "_runtime": [],
    "_linalg": ["_runtime"],
    "_models": ["_linalg"],
    "_optimiser": ["_linalg"],
    "_boundary": ["_models", "control"],
    "_reports": ["_runtime", "control"],
    "_passivity": ["_optimiser", "_boundary"],
    "_core": ["_optimiser", "_boundary", "_reports"],
    "_reduce": ["_core", "_passivity"],
    "_fit": ["_reduce"],
    "_design": ["_reduce"],
    "_export": ["_boundary", "_reports"],
    "_family": ["_reduce", "_export"],
    "_controller": ["_family"],
    "_dead_time": ["_fit"],
    "_api": ["_design", "_family", "_controller", "_dead_time"],
}


def allowed(folder):
    return {folder}.union(*map(allowed, BUILT_ON.get(folder, [])))


def imported_folders(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = [resolve_name("." * node.level + (node.module or ""), package)]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        else:
            continue
        for top, *parts in (name.split(".") for name in names):
            if top in ("control", "control_iha"):
                yield parts[0] if top == "control_iha" else top


@pytest.mark.parametrize("folder", BUILT_ON)
def test_imports_go_one_way(folder):
    files = list((PACKAGE / folder).rglob("*.py"))
    found = {(path.name, name) for path in files for name in imported_folders(path)}
    assert files and not {pair for pair in found if pair[1] not in allowed(folder)}


def test_the_imports_of_a_file_are_seen():
    found = set(imported_folders(PACKAGE / "_core" / "prepared.py"))
    assert found >= {"control", "_boundary", "_core", "_models"}


def test_every_folder_has_a_rule():
    assert {path.parent.name for path in PACKAGE.glob("*/*.py")} == set(BUILT_ON)
