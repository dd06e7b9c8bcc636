"""What the key ``class`` of a table in a design file can say."""

from dataclasses import is_dataclass

from ... import blocks
from ...systems import Bank, Drive, Robot, Scenario
from .._runs.tolerances import Tolerances

CLASS = "class"

_CLASSES = [item for name in blocks.__all__ if isinstance(item := getattr(blocks, name), type)]
_ELEMENTS = [kind for kind in _CLASSES if is_dataclass(kind) and kind not in (blocks.Declaration, blocks.Switch)]

# The dataclasses that any file may name. A user's own must be passed to `load_design`.
BUILT_IN: dict[str, type] = {kind.__name__: kind for kind in (*_ELEMENTS, Bank, Drive, Robot, Scenario, Tolerances)}

# The values that are no dataclass.
RESERVED = ("None", "list", "dict", "array", "Curve", "Block", "TransferFunction", "StateSpace")
