"""Firmware's check of its readings."""

from typing import Any

import numpy as np

from . import roles
from ._framework.declaration import Declaration, equation
from ._framework.node import Node, node_of
from ._link import DCLink
from ._monitor import READINGS, Monitor

_SAG, _SURGE = 1 / 3, 1.5  # the least and the most voltage that is believed, over the link's
ANY_VOLTAGE = (1.0, 60.0)  # V, for a drive that has no link


@equation("fault", "checked_speed", "checked_link_voltage")
def check_readings(
    least_voltage: float,
    most_voltage: float,
    top_speed: float,
    top_current: float,
    bad_call: float,
    speed: float,
    link_voltage: float,
    measured_current: float,
) -> tuple[float, float, float]:
    """Whether a reading is impossible or not a number; and in its place, what keeps a limiter engaged."""
    good_speed = abs(speed) <= top_speed
    good_voltage = least_voltage <= link_voltage <= most_voltage
    good = good_speed and good_voltage and abs(measured_current) <= top_current and not bad_call > 0.5
    return 0.0 if good else 1.0, speed if good_speed else 0.0, link_voltage if good_voltage else most_voltage


def guard_node(monitor: Monitor, link: DCLink | None, speeds: Any, voltages: Any, own_supply: bool) -> Node:
    """From a drive's readings to those that its firmware uses, and ``fault``.

    `speeds` and `voltages` are what a scenario gives, or None. If none of them is within the default bounds, they are
    no glitch but a study of another supply or speed, and the bounds move to take them.
    """
    motor = monitor._parts[0]
    ke = motor._geared_ke
    least, most = (_SAG * link.voltage, _SURGE * link.voltage) if link else ANY_VOLTAGE
    if voltages is not None and not ((least <= voltages) & (voltages <= most)).any():
        least, most = (share * float(np.median(voltages)) for share in (_SAG, _SURGE))
    least, most = monitor.voltage_range or (least, most)
    top_speed = most / ke
    if speeds is not None and not (np.abs(speeds) <= top_speed).any():
        top_speed = _SURGE * float(np.median(np.abs(speeds)))
    top_speed = monitor.top_speed or top_speed
    if own_supply and not monitor.sample_time:  # coasting would end the sag that caused it, at once and without end
        least = 0.0
    bounds = {"least_voltage": least, "most_voltage": most, "top_speed": top_speed}
    bounds["top_current"] = (most + ke * top_speed) / motor.resistance  # in plugging
    # Continuous firmware would change the very current that it is checking.
    current = {"measured_current": "A"} if monitor.sensor and monitor.sample_time else {}
    checked = {f"checked_{name}": unit for name, unit in READINGS.items()}
    guard = Declaration(
        [check_readings],
        inputs=READINGS | current,
        outputs={"fault": "", **checked},
        constants={**bounds, "bad_call": 0.0, "measured_current": 0.0},
        sample_time=monitor.sample_time,
        roles=[roles.Guard("fault")],
        firmware=True,
        hidden=list(checked),
    )
    return node_of(guard)


def with_fault_input(node: Node) -> Node:
    """A block with the signal ``fault`` in the place of the constant that says there is none, if it has one."""
    port = next((name for name in ("fault", "requested_coast") if name in node.constants), None)
    if port is None:
        return node
    constants = {name: value for name, value in node.constants.items() if name != port}
    return node._replace(constants=constants, inputs={**node.inputs, port: ""}, labels={**node.labels, port: "fault"})
