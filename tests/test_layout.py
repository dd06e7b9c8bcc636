"""Each folder imports only from those before it, and the engine knows no part of a drive."""

import ast
import re

import pytest
from common import ROOT

pytestmark = pytest.mark.apart

LAYERS = [
    "blocks/_framework",
    "blocks/_physics",
    "blocks",
    "systems/_engine",
    "systems",
    "analysis/_circuit",
    "analysis/_files",
    "analysis/_runs",
    "analysis/_design",
    "analysis/_identification",
    "analysis/_firmware",
    "analysis/_stability",
    "analysis/_sweeps",
    "analysis/_worst_case",
    "analysis/_tuning",
    "analysis/_plots",
    "analysis",
]
FILES = sorted(path for folder in ("blocks", "systems", "analysis") for path in (ROOT / folder).rglob("*.py"))
ENGINE = ROOT / "systems/_engine"


def layer(path):
    if path.with_suffix("") == ROOT / "blocks/roles":  # part of the framework, but a public module
        return 0
    inside = [name for name in LAYERS if path.is_relative_to(ROOT / name)]
    return LAYERS.index(max(inside, key=len))


def imports(path):
    """What a file imports of the package, as paths without a suffix."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            yield from (module / alias.name if module.is_dir() else module for alias in node.names)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            assert "ptcdrive" not in ast.unparse(node), f"{path} needs a relative import"


@pytest.mark.parametrize("name", LAYERS)
def test_a_folder_imports_only_from_those_before_it(name):
    files = [path for path in FILES if LAYERS[layer(path)] == name]
    assert files
    assert not [(path.name, target) for path in files for target in imports(path) if layer(target) > layer(path)]


def test_analysis_leaves_slots_and_programs_to_the_engine():
    for path in (ROOT / "analysis").rglob("*.py"):
        inside = {target.name for target in imports(path) if target.is_relative_to(ENGINE)}
        # Whether threads run side by side, how to stop them, and one equation at many points.
        assert inside <= {"compile", "cancellation", "arrays"}, path
        assert not re.search(r"\._program\b|\._values\b|\.slots\b", path.read_text(encoding="utf-8")), path


def test_the_engine_names_no_fuse_limiter_or_shaft():
    for path in ENGINE.glob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert not re.findall(r"(?i)\b(?:fuse|limiter|shaft|motor|monitor|bridge|trip|engage)s?\b", text), path
        outside = [target for target in imports(path) if not target.is_relative_to(ENGINE)]
        assert all(target.is_relative_to(ROOT / "blocks/_framework") for target in outside), path


def test_no_file_of_the_package_knows_the_examples_limiter():
    assert not [path for path in FILES if re.search("I2t|I²t (limiter|counter)", path.read_text(encoding="utf-8"))]
