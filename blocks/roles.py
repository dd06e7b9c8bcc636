"""What a block can say that it is. Summaries, warm starts, tuning and analysis know a block by these alone.

A string in a role is a name in the block's own declaration.
"""

from collections.abc import Callable as _Callable
from collections.abc import Mapping as _Mapping
from dataclasses import dataclass as _dataclass
from dataclasses import field as _field
from typing import Any as _Any

from ._framework import checks as _checks

__all__ = ["Bridge", "Fuse", "Guard", "Limiter", "Meter", "Motor", "Shaft", "Thermal"]


class _Role:
    _events: tuple[str, str] | None = None  # that the block's switch must have

    @property
    def _names(self) -> list[str]:
        """The ports and states that it speaks of."""
        return [value for value in vars(self).values() if isinstance(value, str)]

    def _check(self, node: _Any, title: str) -> None:
        for name in self._names:
            if not any(name in names for names in (node.inputs, node.outputs, node.states, node.constants)):
                known = [*node.inputs, *node.outputs, *node.states]
                raise ValueError(
                    f"{title}: its {type(self).__name__} role has an {_checks.unknown('name', name, known)}"
                )
        if self._events and (node.switch is None or tuple(node.switch.events) != self._events):
            raise ValueError(f"{title}: a {type(self).__name__} needs a Switch whose events are {self._events}")


@_dataclass(frozen=True)
class Limiter(_Role):
    """It outputs ``allowed_current`` (A), and its switch's events are ``engage`` and ``release``.

    `tune` moves the first threshold within `span`, sets the second a `band` back from it, and sets the `current`.
    """

    watches: str  #: the input or output that the thresholds apply to
    #: the first threshold if it is to engage at once, and if hardly ever; or a function of the monitor's fuse and
    #: ambient that gives them. Without it the limiter cannot be tuned.
    span: tuple[float, float] | _Callable[[_Any, float], tuple[float, float]] | None = None
    thresholds: tuple[str, str] = ("engage", "release")  #: the fields at which it limits fully, and not at all
    current: str = "safe_current"  #: the field of the current that it then allows
    band: tuple[float, float] = (1.02, 20.0)  #: the least and the most ratio of the two thresholds
    #: the thresholds are temperatures: `band` is their least difference, and the most over the rise from ambient
    temperatures: bool = False
    most: _Mapping[str, float] = _field(default_factory=dict)  #: values that fields may not pass
    #: what it promises, from which `worst_case` proves a bound: two (watched value, most current allowed) pairs, with
    #: a straight line between them and level beyond. Without it, `worst_case` can only search.
    allows: tuple[tuple[float, float], tuple[float, float]] | None = None
    filter_time: str | None = None  #: the field of the time constant through which it watches a current, if it does

    _events = ("engage", "release")

    @property
    def _names(self) -> list[str]:
        return [self.watches, "allowed_current", *filter(None, [self.filter_time])]


@_dataclass(frozen=True)
class Fuse(_Role):
    """A temperature to keep under `trip`. The block's switch has the events ``trip`` and ``reset``."""

    temperature: str  #: an output, °C
    trip: float  #: °C
    #: a constant: the temperature past which it cuts the current. Analysis lifts it, to see how far a run misses.
    onset: str | None = None
    current: str | None = None  #: the input that heats it, A
    #: the most kelvin that it can gain, as a function of that current, some seconds, its temperature and the ambient
    rise: _Callable[[float, float, float, float], float] | None = None

    _events = ("trip", "reset")


@_dataclass(frozen=True)
class Thermal(_Role):
    """States that hold heat. At a steady temperature T, each is its share of T − 25 °C."""

    temperature: str  #: an output, °C
    shares: _Mapping[str, float]  #: by state
    slowest: float  #: s, its longest time constant
    ambient: str = "ambient"  #: the input or constant at which it starts, unless the scenario says otherwise
    given: tuple[str, ...] = ("initial_temperature",)  #: the scenario's fields that say so; the first that is set wins

    @property
    def _names(self) -> list[str]:
        return [self.temperature, self.ambient, *self.shares]


@_dataclass(frozen=True)
class Shaft(_Role):
    """Something that turns."""

    speed: str  #: a state, rad/s
    lock: str  #: an input that holds it while it is 1
    sticks: bool  #: whether friction holds it at rest against small torques
    angle: str | None = None  #: a state, rad
    stopped: str | None = None  #: an output that is 1 while an end stop holds it


@_dataclass(frozen=True)
class Motor(_Role):
    """A source of torque, which counts in a summary."""

    torque: str  #: an output, N·m
    current: str  #: the input that makes it


@_dataclass(frozen=True)
class Bridge(_Role):
    """A source of a motor's current. Where no `Meter` reads that motor, its duty gives the commanded direction."""

    duty: str  #: an input
    current: str  #: an output


@_dataclass(frozen=True)
class Guard(_Role):
    """Stops a drive on readings that cannot be true. `simulate` warns if it does so for much of a run."""

    fault: str  #: an output that is 1 meanwhile


@_dataclass(frozen=True)
class Meter(_Role):
    """Signs a motor's torque by the commanded direction."""

    torque: str  #: an input
    delivered: str  #: an output
