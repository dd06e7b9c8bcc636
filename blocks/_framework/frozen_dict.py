"""A dict for a field of a frozen dataclass."""

from typing import Any


class FrozenDict(dict[str, Any]):
    """A dict that leaves its owner hashable."""

    def __hash__(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle may not name this class, so it holds a plain dict. An owner that is hashed freezes it again."""
        return dict, (dict(self),)
