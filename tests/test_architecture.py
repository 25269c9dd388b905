import ast
from collections import Counter
from pathlib import Path

import pytest

import control_iha

PACKAGE = Path(control_iha.__file__).parent
SMALL = {"_runtime", "_models.small"}
MODELS = SMALL | {"_models.sparse", "_models.function", "_models"}
OPTIMISER = SMALL | {"_models", "_algorithms.optimiser"}
INTERPOLATION = OPTIMISER | {"_algorithms.interpolation"}
ALGORITHMS = INTERPOLATION | {
    "_algorithms.reduction",
    "_algorithms.fitting",
    "_algorithms.loop",
    "_algorithms.scheduling",
    "_algorithms.export",
    "_algorithms.gap",
    "_algorithms.crossover",
    "_algorithms.dead_time",
}
MAY_IMPORT = {
    "_runtime": set(),
    "_models.small": {"_runtime"},
    "_models": SMALL,
    "_models.function": SMALL | {"_models"},
    "_models.sparse": MODELS,
    "_algorithms": set(),
    "_algorithms.optimiser": OPTIMISER,
    "_algorithms.interpolation": OPTIMISER,
    "_algorithms.reduction": INTERPOLATION,
    "_algorithms.loop": OPTIMISER | {"_algorithms.reduction"},
    "_algorithms.scheduling": OPTIMISER | {"_algorithms.reduction"},
    "_algorithms.export": SMALL | {"_models", "_models.sparse"},
    "_algorithms.fitting": INTERPOLATION,
    "_algorithms.gap": OPTIMISER | {"_algorithms.reduction"},
    "_algorithms.crossover": OPTIMISER | {"_algorithms.reduction"},
    "_algorithms.dead_time": INTERPOLATION
    | {"_algorithms.fitting", "_algorithms.reduction"},
    "_boundary": MODELS | {"control"},
    "_boundary.files": SMALL | {"_boundary", "control"},
    "_reports": {"_runtime", "control"},
    "_driver": ALGORITHMS
    | {"_models.sparse", "_boundary", "_boundary.files", "_reports", "control"},
    # Of the algorithms, only the names and defaults of options.
    "_api": {"_runtime", "_boundary", "_driver", "_reports", "control"}
    | {f"_algorithms.{x}" for x in ("optimiser", "interpolation", "fitting", "export")},
}


def imported_folders(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for name in [getattr(node, "module", a.name) for a in node.names]:
                top, *parts = name.split(".")
                if top == "control":
                    yield top
                elif top == "control_iha":
                    is_folder = PACKAGE.joinpath(*parts).is_dir()
                    yield ".".join(parts if is_folder else parts[:-1])


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_go_one_way(layer):
    files = list(PACKAGE.joinpath(*layer.split(".")).glob("*.py"))
    imports = {folder for path in files for folder in imported_folders(path)}
    assert files and imports <= MAY_IMPORT[layer] | {layer}


def test_every_folder_has_a_rule():
    folders = {path.parent.relative_to(PACKAGE) for path in PACKAGE.glob("*/**/*.py")}
    assert {".".join(folder.parts) for folder in folders} == set(MAY_IMPORT)


def test_no_two_modules_share_a_name():
    names = Counter(path.name for path in PACKAGE.rglob("*.py"))
    assert [name for name, count in names.items() if count > 1] == ["__init__.py"]
