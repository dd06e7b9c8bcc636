"""What a block can say that it is. Summaries, warm starts, tuning, analysis and the C export go by these alone.

A string in a role is a name in the block's own declaration.
"""

from collections.abc import Callable as _Callable
from collections.abc import Mapping as _Mapping
from dataclasses import dataclass as _dataclass
from dataclasses import field as _field
from typing import Any as _Any

from ._framework import checks as _checks
from ._framework.node import Node as _Node

__all__ = [
    "Bridge",
    "CommandScale",
    "Delay",
    "Fuse",
    "Guard",
    "Guarded",
    "Limiter",
    "Meter",
    "Monitor",
    "Motor",
    "Sensor",
    "Shaft",
    "Sum",
    "Thermal",
]


class _Role:
    _events: tuple[str, str] | None = None  # the events that the block's switch must have, if any

    @property
    def _names(self) -> list[str]:
        """The ports, states and constants that the role refers to."""
        return [value for value in vars(self).values() if isinstance(value, str)]

    def _check(self, node: _Node, title: str) -> None:
        """Raise unless the block of the element called `title` has all that the role refers to."""
        kind, known = type(self).__name__, {**node.inputs, **node.outputs, **node.states}
        for name in self._names:
            if name not in known and name not in node.constants:
                raise ValueError(f"{title}: its {kind} role has an {_checks.unknown('name', name, known)}")
        if self._events and (node.switch is None or tuple(node.switch.events) != self._events):
            raise ValueError(f"{title}: a {kind} needs a Switch whose events are {self._events}")


@_dataclass(frozen=True)
class Limiter(_Role):
    """A block that outputs ``allowed_current`` (A), and whose switch has the events ``engage`` and ``release``.

    `tune` moves the first threshold within `span`, sets the second a `band` back from it, and sets the `current`.

    Parameters
    ----------
    watches : str
        The input or output that the thresholds apply to.
    span : (float, float) or callable, optional
        The first threshold if the limiter is to engage at once, and if it is hardly ever to engage; or a function of
        the monitor's fuse and ambient that gives these two. Without it the limiter cannot be tuned.
    thresholds : (str, str)
        The fields that hold the values at which it limits fully, and not at all.
    current : str
        The field that holds the current that it allows when it limits fully.
    band : (float, float)
        The smallest and the largest ratio of the two thresholds.
    temperatures : bool
        Whether the thresholds are temperatures. If so, `band` is their smallest difference in K, and their largest
        difference as a fraction of the first threshold's rise over the ambient.
    most : dict of float
        Upper bounds on fields, by name.
    allows : pair of (float, float), optional
        The limiter's promise, from which `worst_case` proves a bound: two points (watched value, largest current
        allowed), joined by a straight line and level beyond. Without it, `worst_case` can only search.
    filter_time : str, optional
        The field that holds the time constant of the filter through which it watches a current, if it has one.
    """

    watches: str
    span: tuple[float, float] | _Callable[[_Any, float], tuple[float, float]] | None = None
    thresholds: tuple[str, str] = ("engage", "release")
    current: str = "safe_current"
    band: tuple[float, float] = (1.02, 20.0)
    temperatures: bool = False
    most: _Mapping[str, float] = _field(default_factory=dict)
    allows: tuple[tuple[float, float], tuple[float, float]] | None = None
    filter_time: str | None = None

    _events = ("engage", "release")

    @property
    def _names(self) -> list[str]:
        return [self.watches, "allowed_current", *filter(None, [self.filter_time])]


@_dataclass(frozen=True)
class Fuse(_Role):
    """A temperature to keep under `trip`. The block's switch has the events ``trip`` and ``reset``.

    Parameters
    ----------
    temperature : str
        The output that gives the temperature, in °C.
    trip : float
        The temperature at which it trips, in °C.
    onset : str, optional
        The constant that holds the temperature past which the block cuts the current. Analysis raises it to infinity,
        to see by how much a run overshoots the trip point.
    current : str, optional
        The input that heats it, in A.
    rise : callable, optional
        ``rise(current, seconds, temperature, ambient)``: the most kelvin that it can gain in that time.
    """

    temperature: str
    trip: float
    onset: str | None = None
    current: str | None = None
    rise: _Callable[[float, float, float, float], float] | None = None

    _events = ("trip", "reset")


@_dataclass(frozen=True)
class Thermal(_Role):
    """States that hold heat. At a steady temperature T, each is a fixed fraction of T − 25 °C.

    Parameters
    ----------
    temperature : str
        The output that gives the temperature, in °C.
    shares : dict of float
        Each state's fraction, by its name.
    slowest : float
        The longest time constant, in s.
    ambient : str
        The input or constant that holds the temperature at which it starts, unless the scenario says otherwise.
    given : tuple of str
        The scenario's fields that can say otherwise. The first that is set applies.
    """

    temperature: str
    shares: _Mapping[str, float]
    slowest: float
    ambient: str = "ambient"
    given: tuple[str, ...] = ("initial_temperature",)

    @property
    def _names(self) -> list[str]:
        return [self.temperature, self.ambient, *self.shares]


@_dataclass(frozen=True)
class Monitor(_Role):
    """Firmware's thermal observer of a fuse. The block's `Thermal` role gives the estimated temperature.

    Parameters
    ----------
    current : str
        The output that gives the estimated current, in A.
    trip : float
        The temperature at which the assumed fuse trips, in °C. Firmware starts there when it knows nothing of the past.
    """

    current: str
    trip: float


@_dataclass(frozen=True)
class Shaft(_Role):
    """Something that turns.

    Parameters
    ----------
    speed : str
        The state that holds the speed, in rad/s.
    lock : str
        The input that holds the shaft still while it is 1.
    sticks : bool
        Whether friction holds the shaft at rest against small torques.
    angle : str, optional
        The state that holds the angle, in rad.
    stopped : str, optional
        The output that is 1 while an end stop holds the shaft.
    """

    speed: str
    lock: str
    sticks: bool
    angle: str | None = None
    stopped: str | None = None


@_dataclass(frozen=True)
class Motor(_Role):
    """A source of torque, which counts in a run's summary.

    Parameters
    ----------
    torque : str
        The output that gives the torque, in N·m.
    current : str
        The input that makes the torque, in A.
    """

    torque: str
    current: str


@_dataclass(frozen=True)
class Bridge(_Role):
    """A source of a motor's current. Where no `Meter` reads that motor, the duty gives the commanded direction.

    Parameters
    ----------
    duty : str
        The input that takes the duty.
    current : str
        The output that gives the motor's mean current, in A.
    """

    duty: str
    current: str


@_dataclass(frozen=True)
class CommandScale(_Role):
    """Turns a command into a requested duty. The exported C inverts it, to return a command.

    Parameters
    ----------
    command : str
        The input that takes the command.
    duty : str
        The output that gives the requested duty.
    gain : str
        The constant that holds the duty for each unit of command.
    """

    command: str
    duty: str
    gain: str


@_dataclass(frozen=True)
class Guard(_Role):
    """Stops a drive on readings that cannot be true. `simulate` warns if it does so for much of a run.

    Parameters
    ----------
    fault : str
        The output that is 1 meanwhile.
    bad_call : str, optional
        A constant, 0 in a simulation. The exported C sets it to 1 when the call's command or time step is invalid.
    """

    fault: str
    bad_call: str | None = None


@_dataclass(frozen=True)
class Guarded(_Role):
    """A block that reacts to a `Guard`'s fault.

    Parameters
    ----------
    fault : str
        A constant that is 0. In a drive that has a guard, the signal ``fault`` takes its place.
    """

    fault: str


@_dataclass(frozen=True)
class Sensor(_Role):
    """A measurement. Stability analysis opens the loop at its reading.

    Parameters
    ----------
    reading : str
        The output that gives the reading.
    errors : tuple of str
        The constants that size its noise and its rounding. Analysis of small deviations sets them to 0.
    """

    reading: str
    errors: tuple[str, ...] = ()

    @property
    def _names(self) -> list[str]:
        return [self.reading, *self.errors]


@_dataclass(frozen=True)
class Delay(_Role):
    """A time delay, made of a chain of states.

    Parameters
    ----------
    states : tuple of str
        The states that hold the signal, from the newest to the oldest. If a run goes on from one that had fewer, each
        new state starts at the value of the one before it.
    bandwidth : float
        The frequency up to which it is within 1 % of a true delay, in rad/s. It is infinite if the delay is exact.
    starts_at : str, optional
        The variable at whose first value `simulate` starts the states, as if it had long been steady. By default they
        start at 0.
    """

    states: tuple[str, ...]
    bandwidth: float
    starts_at: str | None = None

    @property
    def _names(self) -> list[str]:
        return list(self.states)


@_dataclass(frozen=True)
class Sum(_Role):
    """Its one output is the sum of its inputs. A block diagram draws it as a summing junction."""


@_dataclass(frozen=True)
class Meter(_Role):
    """Signs a motor's torque by the commanded direction.

    Parameters
    ----------
    torque : str
        The input that takes the motor's torque, in N·m.
    delivered : str
        The output that gives the torque in the commanded direction, in N·m.
    """

    torque: str
    delivered: str
