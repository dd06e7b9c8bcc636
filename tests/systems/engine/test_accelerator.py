"""numba is only an accelerator: neither its failure nor a damaged cache stops a run."""

import warnings
from pathlib import Path

import pytest
from common import BARE, ROOT, needs_numba
from pytest import approx

from ptcdrive.blocks._framework.fingerprint import Fingerprint
from ptcdrive.systems import Scenario, simulate
from ptcdrive.systems._engine import compile


def test_one_file_alone_imports_numba():
    files = [path for folder in ("blocks", "systems", "analysis") for path in (ROOT / folder).rglob("*.py")]
    imports = ("import numba", "from numba", 'import_module("numba', 'import_module(f"numba', "llvmlite")
    users = [path for path in files if any(text in path.read_text(encoding="utf-8") for text in imports)]
    assert users == [ROOT / "systems/_engine/compile.py"]


@needs_numba
@pytest.mark.parametrize("broken", ["_is_enabled", "_build"])
def test_if_numba_fails_there_is_one_warning_and_python_runs(broken, monkeypatch):
    def fail(*_, **__):
        raise AttributeError("its internals have changed")

    monkeypatch.setattr(compile, "_tasks", {})
    monkeypatch.setattr(compile, "_warned", set())
    monkeypatch.setattr(compile, broken, fail)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        runs = [simulate(BARE, Scenario(5.0, 1.0, locked=True), compiled=True) for _ in range(2)]
    assert ["its internals have changed" in str(warning.message) for warning in caught] == [True]
    assert all(run.trip_time == approx(4.611, abs=1e-3) and not run.compiled for run in runs)


@needs_numba
@pytest.mark.parametrize("suffix", ["nbc", "nbi", "sha256"])
@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: data[:-40] + bytes(40)])
def test_a_damaged_cache_file_is_replaced(suffix, damage, tmp_path, monkeypatch):
    import numba

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "", raising=False)

    def through_cache(may_compile):
        def double(x):
            return 2 * x

        def build(function, cached):
            return numba.njit("int64(int64)", cache=cached)(function)

        return compile._through_cache(double, Fingerprint(double), build, may_compile)

    folder = Path(through_cache(may_compile=True).stats.cache_path)
    (file,) = folder.glob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(LookupError):
        through_cache(may_compile=False)
    assert through_cache(may_compile=True)(2) == 4
    loaded = through_cache(may_compile=False)
    assert loaded(3) == 6 and loaded.stats.cache_hits
