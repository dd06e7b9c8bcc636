"""Everything that the manual shows is run."""

import ast
import doctest
import importlib
import re
import runpy
import shutil
import subprocess
import sys
import tomllib

import matplotlib.pyplot as plt
import pytest
from common import FAST, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = sorted(path for folder in ("blocks", "systems", "analysis") for path in (ROOT / folder).rglob("*.py"))
SLOW = {"04_stall.py", "07_thresholds.py", "11_window_lift.py", "13_discrete_pi.py", "14_own_limiter.py", "tuning.md"}
SLOW_WITHOUT_NUMBA = {"12_worst_driver.py", "15_calibration.py", "firmware.md", "robots.md"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def each(paths):
    skip = pytest.mark.skipif(not FAST, reason="needs the extra 'fast'")
    marks = dict.fromkeys(SLOW, (pytest.mark.slow, skip)) | dict.fromkeys(SLOW_WITHOUT_NUMBA, (skip,))
    cases = [pytest.param(path, id=path.name, marks=marks.get(path.name, ())) for path in paths]
    return pytest.mark.parametrize("path", cases)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    monkeypatch.setattr(sys, "argv", ["example"])
    return tmp_path


@each(sorted((ROOT / "examples").glob("*.py")))
def test_an_example_gives_numbers_and_one_figure_from_public_names(path, scratch, capsys):
    assert not re.search(r"[. ]_[a-z]", path.read_text(encoding="utf-8"))
    runpy.run_path(str(path))
    printed = capsys.readouterr().out.encode("cp1252")  # as to a pipe on Windows
    assert re.search(rb"\d", printed) and len(plt.get_fignums()) == 1


@each([page for page in PAGES if blocks(page, "python")])
def test_a_pages_code_prints_what_the_page_says(path, scratch, capsys):
    """A page's Python blocks run in order. Its text blocks, and any `# prints` remarks, are their output."""
    code = "\n".join(blocks(path, "python"))
    exec(compile(code, path.name, "exec"), {"__name__": "__main__"})
    printed = capsys.readouterr().out.encode("cp1252").decode("cp1252")
    for shown in [*blocks(path, "text"), *re.findall(r"# prints (.*)", code)]:
        assert shown in printed
    for source in blocks(path, "c"):
        if shutil.which("gcc"):
            (scratch / "main.c").write_text(source)
            subprocess.run(["gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-c", "main.c"], check=True)


def test_shell_blocks_name_real_targets_and_extras():
    """CI runs the targets, which install those extras."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    commands = "".join(block for page in PAGES for block in blocks(page, "sh"))
    assert set(",".join(re.findall(r'"\.\[(.*?)\]"', commands)).split(",")) <= set(extras)
    for target in set(re.findall(r"^make ([\w-]+)", commands, re.M)):
        subprocess.run(["make", "--dry-run", target], cwd=ROOT, check=True, capture_output=True)


def docstrings(path):
    """The line and the text of every docstring in a source file, whatever its owner's ``__module__`` says."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and (text := ast.get_docstring(node)):
            yield node.body[0].lineno - 1, text


@each([path for path in SOURCES if ">>> " in path.read_text(encoding="utf-8")])
def test_a_source_files_doctests(path, scratch):
    name = ".".join(("ptcdrive", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__")
    names, runner = vars(importlib.import_module(name)), doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for line, text in docstrings(path):
        runner.run(doctest.DocTestParser().get_doctest(text, dict(names), name, str(path), line))
    assert runner.tries and not runner.failures
