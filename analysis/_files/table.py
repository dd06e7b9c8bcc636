"""What the readers ask of a table, be it a file or columns in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from .columns import Label

Cells = Any  # a list of texts, or an array of floats in which NaN is an empty cell
Block = tuple[Sequence[int], list[Cells]]  # some rows' line numbers, and their cells column by column


class TableError(ValueError):
    """A table cannot be read for certain. The message names the file, the line and the cause."""


class Header(NamedTuple):
    line: int | None
    labels: list[Label]  # blank if there is no header
    sets: tuple[str, ...] = ()  # the names of data sets that stand side by side, each an X and a Y


class Table(ABC):
    """Labelled columns, which come a block of rows at a time so that only the wanted numbers fill memory."""

    row = "line"
    header: Header
    delimiter = ""
    one_value_a_row = False  # as in DataLogTool's table
    share_read = 1.0

    def __init__(self, name: str) -> None:
        self.name = name
        self.notes: dict[int, str] = {}  # titles and comments, by line
        self.warnings: list[str] = []  # for the public function to issue, so that they point at its caller

    @abstractmethod
    def blocks(self, places: Sequence[int]) -> Iterator[Block]:
        """The cells of the columns at `places`."""

    def close(self) -> None:  # noqa: B027
        """Free the memory of the cells; no more blocks are wanted."""

    def error(self, line: int | None, cause: str) -> TableError:
        return TableError(self._at(line, cause))

    def warn(self, line: int | None, cause: str) -> None:
        self.warnings.append(self._at(line, cause))

    def _at(self, line: int | None, cause: str) -> str:
        return f"{self.name}{'' if line is None else f', {self.row} {line}'}: {cause}"


Fault = Callable[[int | None, str], TableError]
