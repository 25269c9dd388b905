import re
from pathlib import Path

import pytest

import control_iha

PACKAGE = Path(control_iha.__file__).parent
MAY_IMPORT = {
    "_runtime": set(),
    "_models": {"_runtime"},
    "_algorithms": {"_runtime", "_models"},
    "_boundary": {"_runtime", "_models", "control"},
    "_reports": {"_runtime", "control"},
    "_api": {"_runtime", "_models", "_algorithms", "_boundary", "_reports", "control"},
}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_go_one_way(layer):
    source = "\n".join(
        path.read_text("utf-8") for path in (PACKAGE / layer).glob("*.py")
    )
    imports = re.findall(
        r"^(?:from|import) (?:control_iha\.(\w+)|(control)\b)", source, re.M
    )
    assert source and {"".join(match) for match in imports} <= MAY_IMPORT[layer] | {
        layer
    }
