"""The package installs outside the checkout, with nothing but its own dependencies."""

import os
import re
import shutil
import subprocess
import sys
import venv

import pytest
from common import ROOT


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | {"MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.apart
@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_a_clean_install_runs_the_readme(route, tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "gallery"))
    if route == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", source, cwd=tmp_path)
        (target,) = tmp_path.glob("*.whl")
    else:
        run("git", "init", cwd=source)
        run("git", "add", ".", cwd=source)
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
        run("git", *identity, "commit", "-m", "Snapshot", cwd=source)
        target = f"git+{source.as_uri()}"
    venv.create(tmp_path / "env")
    python = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin") / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", target, cwd=tmp_path)
    shutil.rmtree(source, ignore_errors=True)

    (tmp_path / "analysis.py").write_text("raise ImportError('a module of the user shadows ours')")
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1]
    assert run(python, "-c", example, cwd=tmp_path).split("\n")[:-1] == re.findall(r"# prints (.*)", example)
    (package,) = (tmp_path / "env").glob("**/site-packages/ptcdrive")
    assert len(list(package.glob("*/py.typed"))) == 3
    shutil.rmtree(tmp_path / "env")
