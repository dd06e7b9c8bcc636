"""A dict for a field of a frozen dataclass."""

from typing import Any


class FrozenDict(dict[str, Any]):
    """A dict that leaves its owner hashable."""

    def __hash__(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return hash(frozenset(self.items()))
