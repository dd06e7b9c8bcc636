"""Reads the quantities that are wanted from a table's columns, and puts them in SI."""

import re
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from .cells import EMPTY, Clock, Numbers
from .columns import QUANTITIES, Label, fold, matches
from .frame import Frame
from .table import Block, Table, TableError
from .text import Text

Source = str | PathLike[str] | Mapping[str, Any] | Any  # or a DataFrame
Columns = Mapping[str, str | int | None]

MOST_VALUES = 70_000_000  # these, and the scenario made of them, fit in 3 GB

# Words in a title or a comment that cast doubt on a column with no unit.
_DOUBTS = {
    "current": r"(?<![a-z])(ma|ka|milliamp\w*|per ?cent\w*|pct|multiples?|per unit|p\.u|normali[sz]ed)(?![a-z])"
    r"|^[^±]*\w[^±\w]*%|% ?(of|rated|i_?[hnr])\b|(\bx|×|\btimes( the)?) ?(rat(ed|ing)|hold|nominal)"
    r"|(\bx|×|\bi ?/) ?i_?(h|hold|n|nom|r|rated)\b",
    "time": r"(?<![a-z])(ms|msecs?|us|μs|\w+seconds?|minutes?|hours?)(?![a-z])|(\bin |[(\[_/])(min|h)\b",
}


class Series(NamedTuple):
    """The cells of one quantity that are not empty."""

    quantity: str
    label: Label
    lines: Any
    values: Array

    def take(self, which: Any) -> "Series":
        return self._replace(lines=self.lines[which], values=self.values[which])


class Reader:
    """A table, and what the user says of it. A header is a line that names one of the `needed` quantities."""

    def __init__(
        self,
        source: Source,
        needed: tuple[str, ...],
        optional: tuple[str, ...],
        columns: Columns | None,
        units: Mapping[str, str] | None,
        scale: Mapping[str, float] | None,
        decimal: str | None,
    ) -> None:
        for name, given in (("columns", columns), ("units", units), ("scale", scale)):
            check.instance(name, given, Mapping, optional=True)
            for quantity in given or ():
                check.choice(f"quantity in {name}", quantity, needed + optional)
        self.columns, self.decimal, self.log = dict(columns or {}), decimal, bool(optional)
        self.units = {quantity: fold(str(unit)) for quantity, unit in (units or {}).items()}
        self.scale = {quantity: check.number(f"scale[{quantity!r}]", x) for quantity, x in (scale or {}).items()}
        self._check_choices()

        def named(labels: list[Label]) -> int:
            names = {q: given if isinstance(given := self.columns.get(q), str) else None for q in needed}
            return sum(bool(matches(quantity, labels, name, not self.log)) for quantity, name in names.items())

        if not isinstance(source, str | PathLike) and not hasattr(source, "items"):
            raise TypeError(f"path must be a str, a PathLike, a DataFrame or a dict of arrays, got {source!r:.80}")
        self.table: Table = Text(source, named, self.log) if isinstance(source, str | PathLike) else Frame(source)
        self.labels = self.table.header.labels

    def _check_choices(self) -> None:
        if self.decimal is not None:
            check.choice("decimal", self.decimal, (".", ","))
        for quantity, column in self.columns.items():
            check.instance(f"columns[{quantity!r}]", column, str, int, optional=self.log and quantity != "time")
        for quantity, unit in self.units.items():
            check.choice(f"unit of {quantity}", unit, QUANTITIES[quantity].units)
        for quantity, factor in self.scale.items():
            if quantity in self.units:
                raise ValueError(f"scale is the whole factor to SI, so give the {quantity} a unit or a scale, not both")
            if factor == 0 or (factor < 0 and quantity == "time"):
                raise ValueError(f"scale[{quantity!r}] must not be {factor:g}")

    def error(self, cause: str) -> TableError:
        """An error in the header."""
        return self.table.error(self.table.header.line, cause)

    def find(self, quantity: str, labels: list[Label], fits: Callable[[Label], bool] | None = None) -> list[int]:
        """The places of the labels that the user names, or else of those that may be the quantity."""
        if quantity in self.columns:
            return [] if (given := self.columns[quantity]) is None else matches(quantity, labels, given)
        fitting = [label if fits is None or fits(label) else Label() for label in labels]
        return matches(quantity, fitting, by_unit=not self.log)

    def the_one(self, quantity: str, labels: list[Label], found: list[int], taken: Iterable[int] = ()) -> int:
        if len(found) == 1 and found[0] not in taken:
            return found[0]
        rivals = [labels[k] for k in found] if len(found) > 1 else labels
        known = ", ".join(f"{label.text!r:.80}" for label in rivals[:30]) + ", …" * (len(rivals) > 30)
        among = f"among {known}" if any(label.text for label in labels) else f"of {len(labels)} with no known header"
        raise self.error(
            f"cannot tell which column {among} is the {quantity}; "
            f"give columns={{{quantity!r}: its name or number from 0}}"
        )

    def read(self, labels: dict[str, Label], blocks: Iterable[Block]) -> dict[str, Series]:
        """Each column of `blocks`. Only a log may have empty cells beside full ones, and then not in the first."""
        table = self.table
        numbers, clock = Numbers(table.error, self.decimal, table.delimiter), Clock(table.error)
        parts: dict[str, list[tuple[Any, Array]]] = {quantity: [] for quantity in labels}
        count = 0
        for lines, (first, *others) in (block for block in blocks if block[0]):
            if self.log and not count and isinstance(first, list):
                clocked = ":" in next((cell for cell in first if cell not in EMPTY), "")
            else:
                clocked = clock.form is not None
            columns = [(clock if clocked else numbers).read(lines, first), *(numbers.read(lines, c) for c in others)]
            filled, numbered = ~np.isnan(columns), np.array(lines, dtype=np.int32)
            missing = filled.any(axis=0) & ~(filled[0] if self.log else filled.all(axis=0))
            if missing.any():
                raise table.error(numbered[missing.argmax()], "a value is missing")
            for part, column, there in zip(parts.values(), columns, filled, strict=True):
                part.append((numbered, column) if there.all() else (numbered[there], column[there]))
            count += filled.sum()
            if count > MOST_VALUES * max(table.share_read, 0.01):
                raise table.error(
                    None,
                    f"it has about {count / table.share_read / 1e6:.0f} million values to read, over the limit of "
                    f"{MOST_VALUES / 1e6:g} million; split it, keep fewer rows, or leave a quantity out in columns=",
                )
        table.close()
        if not count:
            raise table.error(None, "it has no row with numbers")
        numbers.check_marks()
        series = {q: Series(q, labels[q], *map(np.concatenate, zip(*parts.pop(q), strict=True))) for q in labels}
        if clock.form:
            series["time"] = self._clocked(series["time"], clock)
        return series

    def _clocked(self, stamps: Series, clock: Clock) -> Series:
        minutes = re.search(r"(?<![:\w])m\w*:s", fold(stamps.label.text))
        if clock.may_be_hours and not minutes and "time" not in self.scale:
            cause = "give scale={'time': 1} if these are minutes and seconds, or 60 if hours and minutes"
            raise self.table.error(stamps.lines[0], f"the times have two parts; {cause}")
        return stamps._replace(label=stamps.label._replace(unit="s"), values=clock.elapsed(stamps.lines, stamps.values))

    def unit(self, series: Series) -> str | None:
        """As the user or else the header gives it. None also if the user gives a scale."""
        quantity, label = series.quantity, series.label
        known, given = QUANTITIES[quantity].units, self.units.get(quantity)
        if given and label.unit in known and known[given] != known[label.unit]:
            raise self.error(f"{label.text!r} is not in {given}, as units= says")
        if quantity in self.scale:
            return None
        if not given and label.unit and label.unit not in known:
            raise self.error(f"the unit of {label.text!r} is unknown; {_remedy(quantity)}")
        return given or label.unit

    def scaled(self, series: Series, assumed: str | None) -> Array:
        """In SI. If no unit is given it is `assumed`, where the values leave no doubt."""
        quantity, unit = series.quantity, self.unit(series)
        if not unit and quantity not in self.scale:
            self._check_notes(series)
            if not (unit := assumed):
                raise self.error(f"the unit of the {quantity} is not given; {_remedy(quantity)}")
        with np.errstate(over="ignore"):
            return series.values * (QUANTITIES[quantity].units[unit] if unit else self.scale[quantity])

    def _check_notes(self, series: Series) -> None:
        """Refuse to assume a unit where the label, a title or a comment hints at another."""
        quantity, header = series.quantity, self.table.header.line
        # The header's other labels say nothing of this column.
        notes = self.table.notes | ({header: series.label.text} if series.label.name else {})
        for line, text in notes.items() if quantity in _DOUBTS else ():
            # A log's notes speak of much else, such as a period of 20 ms.
            stated = re.search(rf"\bunits?\b|{quantity}s?(\W+(\w+ )?in\b| ?[(\[])", fold(text[:500]))
            if (stated or not self.log or line == header) and re.search(_DOUBTS[quantity], fold(text[:500])):
                raise self.table.error(line, f"this line may give the unit of the {quantity}; {_remedy(quantity)}")

    def require(self, series: Series, good: Any, cause: str, hint: str = "") -> None:
        if not good.all():
            at = int(np.argmin(good))
            raise self.table.error(series.lines[at], f"{cause}, got {series.values[at]:.10g}{hint}")


def _remedy(quantity: str) -> str:
    units = QUANTITIES[quantity].offered
    target = "±1" if quantity == "command" else units.partition(",")[0]
    return f"give units={{{quantity!r}: one of {units}}}, or scale={{{quantity!r}: its factor to {target}}}"
