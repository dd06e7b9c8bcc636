"""A shaft: its inertia and friction, its lock, and its end stops."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import roles
from .._framework import checks as check
from .._framework.declaration import Declaration, Switch, equation
from .._framework.node import Node, node_of
from .summation import total

# A shaft that friction or a lock has caught loses its last speed with this time constant. That
# keeps the rate continuous, for any solver, and still makes standstill an exact equilibrium.
STOP_TIME = 1e-4

_GIVE = 1e-6  # rad past a stop at which it is met, so that a shaft can rest on one without an event
_AT_REST = 1e-4  # rad/s
_FAR = 1e30  # rad; stands for no stop
_LOAD = {"load_torque": "N·m", "locked": ""}

Stops = tuple[float, float]


class Shaft(NamedTuple):
    """Mechanical constants, at the output shaft."""

    inertia: float
    dry_friction: float
    viscous_friction: float


def turning_acceleration(shaft: Shaft, speed: Any, torque: Any, direction: float) -> Any:
    """The shaft's equation, dω/dt = (torque − b·ω − direction·τ_dry)/J, in rad/s², for numbers or arrays.

    `torque` is the motor's less the load's, in N·m. `direction` is 1 or −1: the way in which the shaft turns, or is
    about to, which dry friction opposes.
    """
    return (torque - shaft.viscous_friction * speed - direction * shaft.dry_friction) / shaft.inertia


@equation("speed")
def _speed(shaft_speed: float, locked: float) -> float:
    return 0.0 if locked > 0.5 else shaft_speed


@equation("d_shaft_speed", kink="dry friction changes sign")
def _acceleration(shaft: Shaft, shaft_speed: float, torque: float, load_torque: float, locked: float) -> float:
    stopping = -shaft_speed / STOP_TIME
    if locked > 0.5:
        return stopping
    # Dry friction takes whatever value, within its limit, would stop the shaft.
    low = turning_acceleration(shaft, shaft_speed, torque - load_torque, 1.0)
    high = turning_acceleration(shaft, shaft_speed, torque - load_torque, -1.0)
    return min(max(stopping, low), high)


@equation("torque")
def _joint_torque(torques: Sequence[float]) -> float:
    return total(torques)


@equation("held")
def _held(locked: float, at_stop: float) -> float:
    return max(locked, at_stop)


@equation("position")
def _position(lowest: float, highest: float, angle: float) -> float:
    return min(max(angle, lowest), highest)


@equation("d_angle")
def _travel(lowest: float, highest: float, angle: float, speed: float, at_stop: float) -> float:
    if at_stop > 0.5:
        return ((highest if angle - highest > lowest - angle else lowest) - angle) / STOP_TIME
    return speed


@equation("margin")
def _stop_margin(
    shaft: Shaft,
    lowest: float,
    highest: float,
    angle: float,
    shaft_speed: float,
    torque: float,
    load_torque: float,
    at_stop: float,
) -> float:
    depth = max(angle - highest, lowest - angle)
    if at_stop <= 0.5:
        return depth - _GIVE
    pull = load_torque - torque if angle - highest > lowest - angle else torque - load_torque
    # It leaves only once the blow is over. If it is not at a stop at all, as when they have been moved, at once.
    settled = min(0.5 * _GIVE - depth, _AT_REST - abs(shaft_speed))
    return max(min(pull - shaft.dry_friction, settled), -depth - 1e3 * _GIVE)


def checked_stops(stops: Any) -> Stops | None:
    if stops is None:
        return None
    if np.shape(stops) != (2,):
        raise ValueError(f"stops must be a pair (lowest, highest) of positions in rad, got {stops!r:.80}")
    low, high = (float(end) if end in (-np.inf, np.inf) else check.number("each of stops", end) for end in stops)
    if low >= high:
        raise ValueError(f"stops must be in the order (lowest, highest), and apart, got ({low:g}, {high:g})")
    if not low <= 0 <= high:
        raise ValueError(f"stops must lie either side of 0, where the shaft starts, got ({low:g}, {high:g})")
    return low, high


def mechanics(shaft: Shaft, stops: Stops | None) -> Declaration:
    """The parts of a declaration that turn a result ``torque`` into motion."""
    role = roles.Shaft("shaft_speed", "locked", shaft.dry_friction > 0)
    free = Declaration(
        [_speed, _acceleration],
        inputs=_LOAD,
        outputs={"speed": "rad/s"},
        states={"shaft_speed": "rad/s"},
        constants={"shaft": shaft},
        roles=[role],
        optional=_LOAD,
    )
    if stops is None:
        return free
    return replace(
        free,
        equations=[_held, (_speed, {"locked": "held"}), (_acceleration, {"locked": "held"}), _position, _travel],
        outputs={**free.outputs, "position": "rad", "at_stop": ""},
        states={**free.states, "angle": "rad"},
        constants={**free.constants, "lowest": max(stops[0], -_FAR), "highest": min(stops[1], _FAR)},
        switch=Switch("at_stop", _stop_margin, ("stop", "leave")),
        roles=[replace(role, angle="angle", stopped="at_stop")],
    )


def shaft_node(shafts: Sequence[Shaft], stops: Sequence[Stops | None]) -> Node:
    """One shaft that several motors drive, within the stops of all of them."""
    given = [pair for pair in stops if pair]
    common = checked_stops((max(low for low, _ in given), min(high for _, high in given))) if given else None
    own = mechanics(Shaft(*map(sum, zip(*shafts, strict=True))), common)
    return node_of(replace(own, equations=[_joint_torque, *own.equations], inputs={"torques": "N·m", **own.inputs}))
