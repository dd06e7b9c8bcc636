"""A DataFrame or a dict of arrays, as a table. It needs no pandas."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .columns import Label
from .table import Block, Cells, Header, Table

_EMPTY = {"nan", "NaT", "None", "<NA>"}


class Frame(Table):
    """Rows count from 0."""

    row = "row"

    def __init__(self, frame: Any) -> None:
        super().__init__(f"the {type(frame).__name__}")
        named = list(frame.items())
        index = getattr(frame, "index", None)
        if index is not None and all(name != index.name for name, _ in named):
            dated = index.dtype.kind in "mM" and all(Label.parse(str(name)).name != "time" for name, _ in named)
            named += [(index.name or "time", index)] if index.name or dated else []
        self.columns, labels, units = [], [], getattr(frame, "attrs", {}).get("units")  # as `Run.to_pandas` has them
        for name, column in named:
            try:
                array = np.asanyarray(column)
            except ValueError:
                array = np.empty(())
            if array.ndim != 1 or len(array) != len(named[0][1]):
                raise self.error(None, f"the columns must be flat and of one length, but {name!r} is not")
            unit = f" ({units[name]})".replace("°C", "degC") if isinstance(units, dict) and units.get(name) else ""
            label = Label.parse("" if isinstance(name, int) else f"{name}{unit}")
            self.columns.append(array)
            labels.append(label._replace(unit="s") if array.dtype.kind in "mM" else label)
        self.header = Header(None, labels)

    def blocks(self, places: Sequence[int]) -> Iterator[Block]:
        yield range(len(self.columns[0])), [_cells(self.columns[place]) for place in places]


def _cells(array: Any) -> Cells:
    if array.dtype.kind in "mM":
        array = (array - array[np.isnat(array).argsort(stable=True)[:1]]) / np.timedelta64(1, "s")
    if array.dtype.kind in "fiub":
        return np.ma.filled(array.astype(float), np.nan)
    return ["" if text in _EMPTY else text.strip() for text in map(str, array.tolist())]
