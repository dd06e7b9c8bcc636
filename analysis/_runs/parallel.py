"""Where many runs go, and the bar that shows their progress."""

import multiprocessing
import os
import pickle
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from ...blocks._framework import checks as check
from ...systems._engine import compile as _compile


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _pickles(system: Any) -> bool:
    try:
        pickle.loads(pickle.dumps(system))
    except Exception:  # a diagram, or a block made of a lambda
        return False
    return True


@contextmanager
def workers(system: Any, executor: Executor | None) -> Iterator[Executor]:
    """The user's executor, left open; or else a pool on all cores.

    Compiled runs release the GIL, so threads do. Plain Python needs processes, which are forked: any
    other way of starting them would run the user's script again.
    """
    check.instance("executor", executor, Executor, optional=True)
    if executor is not None:
        yield executor
        return
    forks = sys.platform == "linux" and not multiprocessing.current_process().daemon
    if forks and not _compile.available() and _pickles(system):
        pool: Executor = ProcessPoolExecutor(cores(), multiprocessing.get_context("fork"))
    else:
        pool = ThreadPoolExecutor(cores())
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def progress_bar(shown: bool, description: str, unit: str, total: int | None = None) -> Any:
    """A bar that appears only once the work has taken two seconds."""
    return tqdm(desc=description, total=total, unit=unit, delay=2, leave=False, disable=not shown)
