"""What a fuse's datasheet says."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class FuseDatasheet:
    """The ratings that a maker guarantees, and the curve of a typical part, at the fuse's reference temperature."""

    hold_current: float  #: A that every part holds
    trip_current: float  #: A that trips every part
    test_current: float  #: A
    max_time: float  #: s, the longest that a part takes to trip at `test_current`
    currents: tuple[float, ...] = field(repr=False)  #: A, of the points on the typical curve
    times: tuple[float, ...] = field(repr=False)  #: s to trip at those
