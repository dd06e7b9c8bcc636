"""Stops simulations that run in other threads.

Python delivers Ctrl-C to the main thread alone. A job that simulates in worker threads therefore runs each task under
`cancel_when`, and makes the condition true when it is interrupted or out of time.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_CONDITIONS: ContextVar[tuple[Callable[[], bool], ...]] = ContextVar("conditions", default=())


class Cancelled(BaseException):
    """A simulation was stopped on request. Like KeyboardInterrupt, it passes through ``except Exception``."""


@contextmanager
def cancel_when(condition: Callable[[], bool]) -> Iterator[None]:
    """Make this thread's simulations raise `Cancelled` soon after ``condition()`` turns true.

    The condition is called often, so it must be quick, as ``threading.Event.is_set`` is. Uses may be nested.
    """
    token = _CONDITIONS.set((*_CONDITIONS.get(), condition))
    try:
        yield
    finally:
        _CONDITIONS.reset(token)


def raise_if_cancelled() -> None:
    """Raise `Cancelled` if a condition of this thread is true."""
    for condition in _CONDITIONS.get():
        if condition():
            raise Cancelled
