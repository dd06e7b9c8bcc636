"""A pandas DataFrame or a dict of arrays, as a table. This module does not import pandas."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .labels import ColumnLabel
from .table import Cells, DataTable, RowChunk, TableHeader

_MISSING = {"nan", "NaT", "None", "<NA>"}  # as `str` spells the missing values of numpy and pandas
_TIME_KINDS = "mM"  # numpy's codes for timedelta64 and datetime64
_NUMBER_KINDS = "fiub"  # for floats, signed and unsigned integers, and booleans


class MemoryTable(DataTable):
    """The table in `frame`, which is anything whose ``items()`` gives names and columns. Rows count from 0."""

    row_word = "row"

    def __init__(self, frame: Any) -> None:
        super().__init__(f"the {type(frame).__name__}")
        named_columns = _columns_with_index(frame)
        units = getattr(frame, "attrs", {}).get("units")  # where `Run.to_pandas` puts them
        self._arrays: list[NDArray[Any]] = []
        labels = []
        for name, column in named_columns:
            try:
                array = np.asanyarray(column)
            except ValueError:  # nested lists of different lengths
                array = None
            if array is None or array.ndim != 1 or (self._arrays and len(array) != len(self._arrays[0])):
                raise self.error(None, f"the columns must be flat and of one length, but {name!r} is not")
            self._arrays.append(array)
            label = _label(name, units.get(name) if isinstance(units, dict) else None)
            labels.append(label._replace(unit="s") if array.dtype.kind in _TIME_KINDS else label)
        self.header = TableHeader(None, labels)

    def chunks(self, indices: Sequence[int]) -> Iterator[RowChunk]:
        yield RowChunk(range(len(self._arrays[0])), [_as_cells(self._arrays[index]) for index in indices])


def _columns_with_index(frame: Any) -> list[tuple[Any, Any]]:
    """The names and columns. A DataFrame's index is one more if it has a name, or if it is the only time."""
    columns = list(frame.items())
    index = getattr(frame, "index", None)
    if index is None or any(name == index.name for name, _ in columns):
        return columns
    has_time_column = any(ColumnLabel.parse(str(name)).name == "time" for name, _ in columns)
    if index.name or (index.dtype.kind in _TIME_KINDS and not has_time_column):
        columns.append((index.name or "time", index))
    return columns


def _label(name: Any, unit: str | None) -> ColumnLabel:
    """A column's label, spelt as `Run.to_csv` would spell it."""
    if isinstance(name, int):  # pandas numbers the columns of a file that has no header
        return ColumnLabel()
    if unit:
        return ColumnLabel.parse(f"{name} ({str(unit).replace('°C', 'degC')})")
    return ColumnLabel.parse(str(name))


def _as_cells(array: NDArray[Any]) -> Cells:
    if array.dtype.kind in _TIME_KINDS:
        first_valid = array[np.isnat(array).argsort(stable=True)[:1]]
        array = (array - first_valid) / np.timedelta64(1, "s")
    if array.dtype.kind in _NUMBER_KINDS:
        return np.ma.filled(array.astype(float), np.nan)
    return ["" if text in _MISSING else text.strip() for text in map(str, array.tolist())]
