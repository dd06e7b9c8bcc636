"""`Tolerances`: how far the real parts may be from the ones that the firmware assumes.

This module only holds and checks the ranges. `box.py` resolves them to the parameters of a system.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ...blocks import PTCFuse
from ...blocks._framework import checks as check
from ...blocks._framework.declaration import ROOM
from ...blocks._framework.frozen_dict import FrozenDict
from ...systems import Scenario
from .bench_trips import Trips, narrow_by_trips
from .datasheet import MAX_FACTOR, FittedFuse, datasheet_spread

Range = tuple[float, float]  # (low, high)

# What each range may hold. The upper limits are choices: they catch a value in °C, V or % that was given as a factor.
_FACTOR = {"above": 0.0, "high": MAX_FACTOR}
_LIMITS = {
    "hold_current": _FACTOR,
    "time_constant": _FACTOR,
    "motor_resistance": _FACTOR,
    "battery": {"above": 0.0, "high": 2.0},
    "ambient": {"above": check.ABSOLUTE_ZERO},
}
_LIMITS_BY_PATH = {"factors": {"low": 0.0, "high": 100.0}, "values": {}}


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """(low, high) ranges for the real parts. The monitors keep their nominal values.

    Parameters
    ----------
    hold_current, time_constant : (float, float), optional
        Factors on those parameters of each fuse.
    motor_resistance : (float, float), optional
        Factors on the resistance of each motor.
    battery : (float, float), optional
        Factors, of at most 2, on the voltage of each link.
    ambient : (float, float), optional
        The ambient temperature in °C, which replaces the scenario's.
    factors : dict
        Factors on any other parameter, by its dotted path as in `sweep`.
    values : dict
        Values that replace the parameter at each path, in its own unit. These suit one that is nominally 0.

    Examples
    --------
    >>> Tolerances(hold_current=(0.9, 1.2), time_constant=(0.7, 1.4), ambient=(15, 40)).ambient
    (15.0, 40.0)
    >>> by_path = Tolerances(factors={"motor.ke": (0.9, 1.1)}, values={"sensors.current.offset": (-0.1, 0.1)})
    """

    hold_current: Range | None = None
    time_constant: Range | None = None
    motor_resistance: Range | None = None
    battery: Range | None = None
    ambient: Range | None = field(default=None, metadata={"unit": "°C"})
    factors: Mapping[str, Range] = FrozenDict()
    values: Mapping[str, Range] = FrozenDict()

    def __post_init__(self) -> None:
        for name, limits in _LIMITS.items():
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, _check_range(name, given, limits))
        for name, limits in _LIMITS_BY_PATH.items():
            object.__setattr__(self, name, _check_ranges_by_path(name, getattr(self, name), limits))
        if repeated := self.factors.keys() & self.values.keys():
            raise ValueError(f"{min(repeated)!r} is in both factors and values; keep one")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state | {name: FrozenDict(state.get(name, {})) for name in _LIMITS_BY_PATH})

    @classmethod
    def from_datasheet(
        cls,
        fuse: PTCFuse | FittedFuse,
        *,
        hold_current: float | None = None,
        trip_current: float | None = None,
        test_current: float | None = None,
        max_time: float | None = None,
        current_margin: float = 0.1,
        trips: Trips | None = None,
        trip_ambient: float = ROOM,
        time_error: float = 0.1,
        current_error: float = 0.02,
        **others: Any,
    ) -> "FuseTolerances":
        """The ranges of hold current and time constant that cover a datasheet's ratings and the fit's own error.

        Parameters
        ----------
        fuse : PTCFuse or FuseFit
            The model of a typical part.
        hold_current, trip_current, test_current, max_time : float, optional
            The ratings, in A and s, as in `FuseDatasheet`. A catalogue fuse that has a ``datasheet`` needs none.
        current_margin : float
            The fraction by which the weakest part is made weaker still. Models that agree on a trip curve can differ
            under pulses, and a margin in kelvin does not guard against that.
        trips : list of (float, float), optional
            Steady currents in A, and the times in s that they took to trip your own part. The ranges are narrowed to
            the parts that agree with them, and then hold for that part alone. For several parts, give a list of such
            lists: the ranges then cover them all.
        trip_ambient : float
            The temperature in °C of the air, and of the part at the start of each of those trips.
        time_error, current_error : float
            The largest relative errors of those times and currents. They must include the model's own.
        **others
            Further ranges, such as ``ambient``.

        Returns
        -------
        Tolerances

        Raises
        ------
        ValueError
            If a rating is missing or cannot be of this part, or if no part within the ratings explains the trips.

        Examples
        --------
        >>> from ptcdrive.blocks import parts
        >>> fuse = parts.fuse("MF-R090-typical")
        >>> [round(end, 2) for end in Tolerances.from_datasheet(fuse).hold_current]
        [0.54, 1.2]
        >>> [round(end, 2) for end in Tolerances.from_datasheet(fuse, trips=[(4.0, 3.4), (1.9, 36.0)]).hold_current]
        [0.77, 1.05]
        """
        ratings = {
            "hold_current": hold_current,
            "trip_current": trip_current,
            "test_current": test_current,
            "max_time": max_time,
        }
        spread = datasheet_spread(fuse, ratings, current_margin)
        if trips is not None:
            spread = narrow_by_trips(
                fuse if isinstance(fuse, PTCFuse) else fuse.fuse,
                spread,
                trips,
                ambient=trip_ambient,
                time_error=time_error,
                current_error=current_error,
                current_margin=current_margin,
            )
        tolerances = cls(hold_current=spread.hold_current, time_constant=spread.time_constant, **others)
        return cast("FuseTolerances", tolerances)


if TYPE_CHECKING:

    class FuseTolerances(Tolerances):
        """What a type checker knows of the result of `Tolerances.from_datasheet`: the fuse's ranges are not None."""

        hold_current: Range
        time_constant: Range

else:
    FuseTolerances = Tolerances


def check_ambient_covers(tolerances: Tolerances, scenario: Scenario) -> None:
    """Refuse a range of the ambient that would replace a hotter one which the user gave in a scenario."""
    check.instance("scenario", scenario, Scenario)
    levels = np.asarray(scenario.ambient).reshape(-1, 2)[:, 1] if np.ndim(scenario.ambient) else scenario.ambient
    if tolerances.ambient and np.any((levels != ROOM) & (levels > tolerances.ambient[1])):  # ROOM is only the default
        raise ValueError(
            f"the scenario's ambient of {np.max(levels):g} °C would be replaced by the cooler {tolerances.ambient}"
        )


def _check_range(name: str, given: Any, limits: Mapping[str, float]) -> Range:
    is_factor = "high" in limits
    ends = check.numbers(f"{name} (a factor)" if is_factor else name, given, **limits)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise ValueError(f"{name} must be a pair (low, high), got {given!r}")
    return ends.item(0), ends.item(1)


def _check_ranges_by_path(name: str, given: Any, limits: Mapping[str, float]) -> Mapping[str, Range]:
    check.instance(name, given, Mapping)
    for path in given:
        if not (isinstance(path, str) and "." in path):
            raise ValueError(f"each key of {name} must be a path, such as 'motor.ke', got {path!r}")
        if path == "scenario.ambient":
            raise ValueError(f"give the range of the ambient as ambient=, not in {name}")
    return FrozenDict({path: _check_range(f"{name}[{path!r}]", ends, limits) for path, ends in given.items()})
