"""The interface that the readers need of a table, whether it is a text file or columns in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from .labels import ColumnLabel

# Part of one column: a list of texts, or an array of floats in which NaN stands for an empty cell.
Cells = Any


class TableError(ValueError):
    """A table cannot be read for certain. The message names the file, the line and the cause."""


# Makes the error for a line number (None for the whole table) and a cause. `DataTable.error` is one.
ErrorFactory = Callable[[int | None, str], TableError]


class TableKind(Enum):
    """What a table holds, which decides how strictly it is read."""

    CURVE = auto()  # points in any order, with every cell filled
    LOG = auto()  # samples with a column for their time
    UNTIMED_LOG = auto()  # samples in order, with no column for their time

    @property
    def is_log(self) -> bool:
        return self is not TableKind.CURVE


class RowChunk(NamedTuple):
    """Some consecutive rows of a table."""

    lines: Sequence[int]  # the line number of each row
    columns: list[Cells]  # for each column that was asked for, its cell in each row


class TableHeader(NamedTuple):
    """What a table says about its columns."""

    line: int | None  # None for columns in memory
    labels: list[ColumnLabel]  # one for each column; all are blank if the table has no header
    data_sets: tuple[str, ...] = ()  # the names of digitised curves that stand side by side, each an X and a Y column


class DataTable(ABC):
    """Labelled columns. They are delivered a chunk of rows at a time, so that only the wanted numbers fill memory.

    Attributes
    ----------
    name
        What messages call the table, such as the file's path.
    row_word
        What messages call a row.
    header
        The columns' labels.
    delimiter
        The character between cells, or "" if the table is not text.
    one_value_per_row
        Whether each row has a time and only one other value, as in the table that WPILib's DataLogTool exports.
    fraction_read
        How much of the table `chunks` has delivered, from 0 to 1.
    notes
        The text of titles and comments, by line number.
    warnings
        Messages that the public function issues at its end, so that Python attributes them to its caller.
    """

    row_word = "line"
    header: TableHeader
    delimiter = ""
    one_value_per_row = False
    fraction_read = 1.0

    def __init__(self, name: str) -> None:
        self.name = name
        self.notes: dict[int, str] = {}
        self.warnings: list[str] = []

    @abstractmethod
    def chunks(self, indices: Sequence[int]) -> Iterator[RowChunk]:
        """The cells of the columns at `indices`, which count from 0, from the first row of data to the last."""

    def close(self) -> None:  # noqa: B027
        """Free the memory of the cells. No more chunks can be read after this."""

    def error(self, line: int | None, cause: str) -> TableError:
        """The error to raise for a fault at a line, or in the whole table if `line` is None."""
        return TableError(self._message(line, cause))

    def warn(self, line: int | None, cause: str) -> None:
        """Add a message to `warnings`."""
        self.warnings.append(self._message(line, cause))

    def _message(self, line: int | None, cause: str) -> str:
        if line is None:
            return f"{self.name}: {cause}"
        return f"{self.name}, {self.row_word} {line}: {cause}"
