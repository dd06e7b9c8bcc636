"""Runs independent jobs side by side, on the user's executor or on a pool of our own."""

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

_BAR_DELAY = 2.0  # s of work before a progress bar appears


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def workers(system: object, executor: Executor | None) -> Iterator[Executor]:
    """The user's executor, which is left open; or else a pool on all cores that suits runs of this system."""
    check.instance("executor", executor, Executor, optional=True)
    if executor is not None:
        yield executor
        return
    pool = _own_pool(system)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _own_pool(system: object) -> Executor:
    """Threads for compiled runs, which release the GIL, and otherwise processes where that is safe.

    The processes are forked, since any other way of starting them would run the user's script again.
    """
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    if can_fork and not _compile.available() and _can_pickle(system):
        return ProcessPoolExecutor(cores(), multiprocessing.get_context("fork"))
    return ThreadPoolExecutor(cores())


def _can_pickle(system: object) -> bool:
    try:
        pickle.loads(pickle.dumps(system))
    except Exception:  # a diagram, or a block made of a lambda
        return False
    return True


def progress_bar(shown: bool, description: str, unit: str, total: int | None = None) -> Any:
    """A bar that appears only on long work, and that leaves nothing behind."""
    return tqdm(desc=description, total=total, unit=unit, delay=_BAR_DELAY, leave=False, disable=not shown)
