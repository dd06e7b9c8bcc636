"""Runs pyright on the README's example and on the gallery, as it would run on a user's own scripts."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

with tempfile.TemporaryDirectory() as folder:
    # pyright cannot follow an editable install, so lay the package out as a wheel does.
    for package in ("blocks", "systems", "analysis"):
        shutil.copytree(ROOT / package, Path(folder, "ptcdrive", package), ignore=shutil.ignore_patterns("__pycache__"))
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", readme, re.MULTILINE | re.DOTALL))
    Path(folder, "readme.py").write_text(code, encoding="utf-8")
    for example in (ROOT / "examples").glob("*.py"):
        shutil.copy(example, folder)
    scripts = sorted(script.name for script in Path(folder).glob("*.py"))
    sys.exit(subprocess.call([sys.executable, "-m", "pyright", "--pythonpath", sys.executable, *scripts], cwd=folder))
