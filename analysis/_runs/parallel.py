"""Runs independent tasks side by side, on the user's executor or on a pool of our own, and stops them on Ctrl-C.

Python delivers Ctrl-C to the main thread, which here only waits. On its way out it cancels the tasks that have not
started, and raises a flag that the running simulations poll. Threads and forked processes see that flag. Any other
worker, such as one on a cluster, finishes the task that it has, but the caller does not wait for it.
"""

import mmap
import multiprocessing
import os
import pickle
import signal
import sys
import uuid
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from typing import Any, ClassVar, Self, TypeVar
from weakref import WeakValueDictionary

from tqdm import tqdm

from ...blocks._framework import checks as check
from ...systems._engine import compile as _compile
from ...systems._engine.cancellation import cancel_when, raise_if_cancelled
from ...systems._plain_data import from_plain_data, to_plain_data

T = TypeVar("T")
Map = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]  # like the built-in ``map``, but side by side

_POLL_TIME = 0.1  # s between the main thread's checks for a time limit and, on Windows, for Ctrl-C
_BAR_DELAY = 2.0  # s of work before a progress bar appears


class Sendable(dict[str, Any]):
    """A dict that can be sent to another process even if it holds python-control systems, which do not pickle."""

    def __reduce__(self) -> tuple[Callable[[dict[str, Any]], "Sendable"], tuple[dict[str, Any]]]:
        return _receive, ({name: to_plain_data(value) for name, value in self.items()},)


def _receive(data: dict[str, Any]) -> Sendable:
    return Sendable({name: from_plain_data(value) for name, value in data.items()})


class _StopFlag:
    """One byte of shared memory. A copy that is sent to a forked process finds the same byte."""

    _by_key: ClassVar[WeakValueDictionary[str, "_StopFlag"]] = WeakValueDictionary()

    def __init__(self) -> None:
        self._key, self._byte = uuid.uuid4().hex, mmap.mmap(-1, 1)
        self._by_key[self._key] = self

    def set(self) -> None:
        self._byte[0] = 1

    def is_set(self) -> bool:
        return self._byte[0] == 1

    def __reduce__(self) -> tuple[Callable[[str], "_StopFlag"], tuple[str]]:
        return _find_flag, (self._key,)


def _find_flag(key: str) -> _StopFlag:
    """The flag with this key or, in a process that does not share it, one that is never set."""
    return _StopFlag._by_key.get(key) or _StopFlag()


def _run_task(stop: _StopFlag, function: Callable[..., T], *arguments: Any) -> T:
    with cancel_when(stop.is_set):
        raise_if_cancelled()
        return function(*arguments)


class Workers:
    """A context in which tasks can be submitted. When it is left, for any reason, those that remain are stopped.

    It uses the user's executor, which it leaves open, or else a pool on all cores that suits runs of `system`.
    """

    def __init__(self, system: object, executor: Executor | None) -> None:
        check.instance("executor", executor, Executor, optional=True)
        self._stop = _StopFlag()  # made before any process is forked
        self._owns_pool = executor is None
        self._pool = _own_pool(system) if executor is None else executor
        self._unfinished: set[Future[Any]] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._stop.set()
        for future in self._unfinished:
            future.cancel()
        if self._owns_pool:  # after an interrupt it does not wait, since a worker may be compiling the solver
            self._pool.shutdown(wait=error_type is None, cancel_futures=True)

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """Start a task."""
        future = self._pool.submit(_run_task, self._stop, function, *arguments)
        self._unfinished.add(future)
        return future

    def wait_for_any(self, futures: Collection[Future[T]]) -> set[Future[T]]:
        """Wait until at least one of some tasks has finished, and return those that have."""
        while True:
            raise_if_cancelled()
            if finished := wait(futures, _POLL_TIME, FIRST_COMPLETED).done:
                self._unfinished -= finished
                return finished

    def map(self, function: Callable[[Any], T], items: Sequence[Any], on_result: Callable[[], object]) -> list[T]:
        """The function's result for each item, in order. `on_result` is called as each arrives."""
        results = []
        for future in [self.submit(function, item) for item in items]:
            self.wait_for_any([future])
            results.append(future.result())
            on_result()
        return results


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _own_pool(system: object) -> Executor:
    """Threads for compiled runs, which release the GIL, and otherwise processes where that is safe.

    The processes are forked, since any other way of starting them would run the user's script again. They ignore
    Ctrl-C, which a terminal sends to them too, and wait for the flag.
    """
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    if can_fork and not _compile.available() and _can_pickle(system):
        context = multiprocessing.get_context("fork")
        return ProcessPoolExecutor(cores(), context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    return ThreadPoolExecutor(cores())


def _can_pickle(system: object) -> bool:
    try:
        pickle.loads(pickle.dumps(system))
    except Exception:  # a diagram, or a block made of a lambda
        return False
    return True


def progress_bar(shown: bool, description: str, **options: Any) -> Any:
    """A bar that appears only on long work, and that leaves nothing behind. The options are tqdm's."""
    return tqdm(desc=description, delay=_BAR_DELAY, leave=False, disable=not shown, **options)
