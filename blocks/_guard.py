"""The guard: firmware's plausibility check of its readings.

A reading that no working drive could give is a fault. The bridge then coasts, and the monitor gets the value that is
safest for the fuse: no speed and the highest voltage, at which a request would draw the most and so keeps a limiter
engaged; and the hottest ambient.
"""

import numpy as np

from . import roles
from ._framework.checks import Array
from ._framework.declaration import Declaration, combine, equation
from ._framework.node import Node, node_of
from ._link import DCLink
from ._monitor import READINGS, Monitor

# The default bounds are design choices, wide enough for a sagging battery and for regeneration.
_SAG, _SURGE = 1 / 3, 1.5  # the lowest and the highest plausible voltage, over the link's
ANY_VOLTAGE = (1.0, 60.0)  # V, for a drive that has no link
_COLDEST = -50.0  # °C; under the −40 °C for which parts are usually rated, and over what an open thermistor reads


@equation("bad_ambient", "checked_ambient")
def check_ambient(least_ambient: float, most_ambient: float, ambient: float) -> tuple[float, float]:
    """Whether the ambient is impossible or not a number; and in its place, the hottest that is possible."""
    if least_ambient <= ambient <= most_ambient:
        return 0.0, ambient
    return 1.0, most_ambient


@equation("fault", "checked_speed", "checked_link_voltage")
def check_readings(
    least_voltage: float,
    most_voltage: float,
    top_speed: float,
    top_current: float,
    bad_call: float,
    bad_ambient: float,
    speed: float,
    link_voltage: float,
    measured_current: float,
) -> tuple[float, float, float]:
    """Whether a reading is impossible or not a number; and in its place, what keeps a limiter engaged."""
    good_speed = abs(speed) <= top_speed
    good_voltage = least_voltage <= link_voltage <= most_voltage
    good_current = abs(measured_current) <= top_current
    good = good_speed and good_voltage and good_current and not bad_call > 0.5 and not bad_ambient > 0.5
    checked_speed = speed if good_speed else 0.0
    checked_link_voltage = link_voltage if good_voltage else most_voltage
    return 0.0 if good else 1.0, checked_speed, checked_link_voltage


def _voltage_range(monitor: Monitor, link: DCLink | None, given: Array | None) -> tuple[float, float]:
    if monitor.voltage_range:
        return monitor.voltage_range
    lowest, highest = (_SAG * link.voltage, _SURGE * link.voltage) if link else ANY_VOLTAGE
    if given is None or ((lowest <= given) & (given <= highest)).any():
        return lowest, highest
    usual = float(np.median(given))
    return _SAG * usual, _SURGE * usual


def _top_speed(monitor: Monitor, default: float, given: Array | None) -> float:
    if monitor.top_speed:
        return monitor.top_speed
    if given is None or (np.abs(given) <= default).any():
        return default
    return _SURGE * float(np.median(np.abs(given)))


def _ambient_check(monitor: Monitor) -> Declaration:
    """The part of the guard that gives ``bad_ambient``."""
    if not monitor.measures_ambient:
        return Declaration([], constants={"bad_ambient": 0.0})
    _, _, fuse = monitor._parts
    least_ambient, most_ambient = monitor.ambient_range or (_COLDEST, fuse.trip_temperature)
    return Declaration(
        [check_ambient],
        inputs={"ambient": "°C"},
        outputs={"checked_ambient": "°C"},
        constants={"least_ambient": least_ambient, "most_ambient": most_ambient},
        hidden=["checked_ambient"],
        descriptions={
            "least_ambient": "°C; a lower reading is a fault",
            "most_ambient": "°C; a higher reading is a fault",
        },
    )


def guard_node(
    monitor: Monitor, link: DCLink | None, speeds: Array | None, voltages: Array | None, own_supply: bool
) -> Node:
    """The block from a drive's readings to those that its firmware uses, and ``fault``.

    `speeds` and `voltages` are what a scenario gives, or None. If none of them is within the default bounds, they are
    no glitch but a study of another supply or speed, and the bounds move to take them. `own_supply` says that the
    voltage is simulated, and so responds to the drive's own current.
    """
    motor, _, _ = monitor._parts
    least_voltage, most_voltage = _voltage_range(monitor, link, voltages)
    top_speed = _top_speed(monitor, most_voltage / motor._geared_ke, speeds)
    top_current = (most_voltage + motor._geared_ke * top_speed) / motor.resistance  # full reverse at top speed

    # Continuous firmware cannot check what coasting would at once put right: it would switch without end.
    if own_supply and not monitor.sample_time:
        least_voltage = 0.0
    current = {"measured_current": "A"} if monitor.sensor and monitor.sample_time else {}

    checked = {f"checked_{name}": unit for name, unit in READINGS.items()}
    guard = Declaration(
        [check_readings],
        inputs=READINGS | current,
        outputs={"fault": "", **checked},
        constants={
            "least_voltage": least_voltage,
            "most_voltage": most_voltage,
            "top_speed": top_speed,
            "top_current": top_current,
            "bad_call": 0.0,
            "measured_current": 0.0,
        },
        roles=[roles.Guard("fault", "bad_call")],
        hidden=list(checked),
        descriptions={
            "least_voltage": "V; a lower reading is a fault",
            "most_voltage": "V; a higher reading is a fault",
            "top_speed": "rad/s; a larger reading is a fault",
            "top_current": "A; a larger reading is a fault",
        },
    )
    return node_of(combine(guard, _ambient_check(monitor), sample_time=monitor.sample_time, firmware=True))


def with_fault_input(node: Node) -> Node:
    """A `Guarded` block with the signal ``fault`` in the place of its constant. Any other block is unchanged."""
    role = node.role(roles.Guarded)
    if role is None:
        return node
    return node._replace(
        constants={name: value for name, value in node.constants.items() if name != role.fault},
        inputs={**node.inputs, role.fault: ""},
        labels={**node.labels, role.fault: "fault"},
    )
