"""What a fuse's datasheet says."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class FuseDatasheet:
    """The ratings that a maker guarantees, and the curve of a typical part, at the fuse's reference temperature.

    Parameters
    ----------
    hold_current : float
        The current that every part holds, in A.
    trip_current : float
        The current that trips every part, in A.
    test_current : float
        The current at which the time to trip is rated, in A.
    max_time : float
        The longest that a part takes to trip at `test_current`, in s.
    currents : tuple of float
        The currents of the points on the typical curve, in A.
    times : tuple of float
        The times to trip at those currents, in s.
    """

    hold_current: float = field(metadata={"unit": "A"})
    trip_current: float = field(metadata={"unit": "A"})
    test_current: float = field(metadata={"unit": "A"})
    max_time: float = field(metadata={"unit": "s"})
    currents: tuple[float, ...] = field(repr=False, metadata={"unit": "A"})
    times: tuple[float, ...] = field(repr=False, metadata={"unit": "s"})
