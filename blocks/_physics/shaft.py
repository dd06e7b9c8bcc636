"""The mechanics of a shaft: inertia, dry and viscous friction, a lock, and end stops.

All quantities are at the output shaft. Dry (Coulomb) friction can hold the shaft at rest. An end stop is a switch: the
shaft stops dead when it reaches one, and is held there until the torque pulls it away.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import roles
from .._framework import checks as check
from .._framework.declaration import Declaration, Switch, combine, equation
from .._framework.node import Node, node_of
from .summation import total

# A shaft that friction or a lock has caught loses its last speed with this time constant, chosen to be short beside any
# mechanical one. That keeps the rate continuous, for any solver, and still makes standstill an exact equilibrium.
STOP_TIME = 1e-4  # s

# The next two are chosen to be too small to matter, but larger than the solver's error.
_STOP_DEPTH = 1e-6  # rad past a stop at which the shaft meets it, so that it can rest on one without an event
_AT_REST = 1e-4  # rad/s
_NO_STOP = 1e30  # rad; stands for infinity, since a constant must be finite

Stops = tuple[float, float]  # the lowest and the highest position, in rad


class ShaftConstants(NamedTuple):
    """A shaft's constants."""

    inertia: float  # J, kg·m²
    dry_friction: float  # τ_dry, N·m
    viscous_friction: float  # b, N·m·s/rad


def turning_acceleration(shaft: ShaftConstants, speed: Any, torque: Any, direction: float) -> Any:
    """The shaft's equation, dω/dt = (torque − b·ω − direction·τ_dry)/J, in rad/s², for numbers or arrays.

    `torque` is the motor's less the load's, in N·m. `direction` is 1 or −1: the way in which the shaft turns, or is
    about to, which dry friction opposes.
    """
    return (torque - shaft.viscous_friction * speed - direction * shaft.dry_friction) / shaft.inertia


@equation("speed")
def _speed(shaft_speed: float, locked: float) -> float:
    """A lock stops the shaft at once, while the state ``shaft_speed`` takes `STOP_TIME` to follow."""
    return 0.0 if locked > 0.5 else shaft_speed


@equation("d_shaft_speed", kink="dry friction changes sign")
def _acceleration(shaft: ShaftConstants, shaft_speed: float, torque: float, load_torque: float, locked: float) -> float:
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


def _nearer_the_highest(lowest: float, highest: float, angle: float) -> bool:
    return angle - highest > lowest - angle


@equation("d_angle")
def _travel(lowest: float, highest: float, angle: float, speed: float, at_stop: float) -> float:
    """At a stop, the angle returns from its slight overshoot to the stop itself."""
    if at_stop > 0.5:
        stop = highest if _nearer_the_highest(lowest, highest, angle) else lowest
        return (stop - angle) / STOP_TIME
    return speed


@equation("margin")
def _stop_margin(
    shaft: ShaftConstants,
    lowest: float,
    highest: float,
    angle: float,
    shaft_speed: float,
    torque: float,
    load_torque: float,
    at_stop: float,
) -> float:
    """The zero-crossing function of ``at_stop``. Only signs matter: min means "and", and max means "or"."""
    depth = max(angle - highest, lowest - angle)  # rad past the nearer stop
    if at_stop <= 0.5:
        return depth - _STOP_DEPTH
    pull = load_torque - torque if _nearer_the_highest(lowest, highest, angle) else torque - load_torque
    pulled_away = pull - shaft.dry_friction
    impact_is_over = min(0.5 * _STOP_DEPTH - depth, _AT_REST - abs(shaft_speed))
    not_at_a_stop = -depth - 1e3 * _STOP_DEPTH  # as when a run is continued with the stops moved
    return max(min(pulled_away, impact_is_over), not_at_a_stop)


def checked_stops(stops: Any) -> Stops | None:
    """A user's ``stops`` as a pair of floats, or None."""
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


def mechanics(shaft: ShaftConstants, stops: Stops | None) -> Declaration:
    """The part of a declaration that turns a result ``torque`` into motion."""
    role = roles.Shaft("shaft_speed", "locked", sticks=shaft.dry_friction > 0)
    without_stops = Declaration(
        [_speed, _acceleration],
        inputs={"load_torque": "N·m", "locked": ""},
        outputs={"speed": "rad/s"},
        states={"shaft_speed": "rad/s"},
        constants={"shaft": shaft},
        roles=[role],
        optional=["load_torque", "locked"],
    )
    if stops is None:
        return without_stops
    lowest, highest = stops
    return replace(
        without_stops,
        equations=[_held, (_speed, {"locked": "held"}), (_acceleration, {"locked": "held"}), _position, _travel],
        outputs={"speed": "rad/s", "position": "rad", "at_stop": ""},
        states={"shaft_speed": "rad/s", "angle": "rad"},
        constants={"shaft": shaft, "lowest": max(lowest, -_NO_STOP), "highest": min(highest, _NO_STOP)},
        switch=Switch("at_stop", _stop_margin, ("stop", "leave")),
        roles=[replace(role, angle="angle", stopped="at_stop")],
    )


def shaft_node(shafts: Sequence[ShaftConstants], stops: Sequence[Stops | None]) -> Node:
    """One shaft that several motors drive. Their inertias and frictions add up, and it keeps within all their stops."""
    given = [pair for pair in stops if pair]
    common = checked_stops((max(low for low, _ in given), min(high for _, high in given))) if given else None
    joint = ShaftConstants(*map(sum, zip(*shafts, strict=True)))
    return node_of(combine(Declaration([_joint_torque], inputs={"torques": "N·m"}), mechanics(joint, common)))
