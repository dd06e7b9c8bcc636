"""A progress bar for a search whose length is not known in advance.

Each stage takes a fixed fraction of the bar that is left, and crosses it in the number of tasks that such a stage
usually has. The bar is therefore an estimate. It never goes back, and a further round of the search slows it down.
"""

from collections.abc import Callable, Sequence
from typing import Any, Self

from .._runs.parallel import Workers, progress_bar

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"


class Progress:
    """A context that runs a tuning's tasks on some workers, and counts them on a bar."""

    def __init__(self, workers: Workers, shown: bool) -> None:
        self._workers = workers
        self._bar = progress_bar(shown, "tuning", total=100, bar_format=_FORMAT, miniters=0)
        self._done = self._stage_end = self._per_task = 0.0  # %

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def begin(self, stage: str, fraction: float, expected_tasks: int) -> None:
        """Start a stage, which is to take a fraction of what is left."""
        span = fraction * (100 - self._done)
        self._stage_end, self._per_task = self._done + span, span / expected_tasks
        self._bar.set_description_str(f"tuning, {stage}", refresh=False)

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """The function's result for each item, computed side by side."""
        return self._workers.map(function, items, self._count_task)

    def _count_task(self) -> None:
        step = max(min(self._per_task, self._stage_end - self._done), 0.0)
        self._done += step
        self._bar.update(step)
