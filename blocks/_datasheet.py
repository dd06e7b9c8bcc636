"""What a fuse's datasheet says."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class FuseDatasheet:
    """The ratings that a maker guarantees, and the curve of a typical part, at the fuse's reference temperature."""

    hold_current: float = field(metadata={"unit": "A"})  #: A that every part holds
    trip_current: float = field(metadata={"unit": "A"})  #: A that trips every part
    test_current: float = field(metadata={"unit": "A"})  #: A
    max_time: float = field(metadata={"unit": "s"})  #: s, the longest that a part takes to trip at `test_current`
    currents: tuple[float, ...] = field(repr=False, metadata={"unit": "A"})  #: A, of the points on the typical curve
    times: tuple[float, ...] = field(repr=False, metadata={"unit": "s"})  #: s to trip at those
