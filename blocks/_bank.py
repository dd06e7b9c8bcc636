"""What a bank of motors behind one fuse adds: its bus, its monitor, and the sharing of its current.

The *bus* is the supply behind the bank's fuse. In firmware, each motor's *port* estimates the current that the motor
demands, the bank's monitor heats its model of the fuse with the sum of what they draw, the bank's limiter allows a
total, and that total is shared out as one cap on every motor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from ._clamp import CLAMP_INPUTS, CORRECTED_CLAMP, clamp
from ._framework import checks as check
from ._framework import units
from ._framework.declaration import NO_LIMIT, ROOM, Declaration, equation
from ._framework.node import Node, node_of
from ._fuse import PTCFuse
from ._link import SAG_TIME
from ._monitor import CIRCUIT_DESCRIPTIONS, Monitor, check_assumptions, estimated_current, thermal_estimate
from ._physics.current_estimate import MEAN, SUPPLY_MEAN, SUPPLY_RMS, Estimator, estimate
from ._physics.pwm import Pwm
from ._physics.sensor_correction import with_correction
from ._physics.summation import total

_MEASURES = {"pulses": SUPPLY_RMS, "mean": SUPPLY_MEAN, "motor": MEAN}


@equation("bus_voltage")
def _bus_voltage(link_voltage: float, drop: float) -> float:
    return max(link_voltage - drop, 0.0)


@equation("supply_current")
def _bank_current(link_voltage: float, fuse_resistance: float, currents: Sequence[float]) -> float:
    # What plugging motors draw beyond this, with the bus at 0 V, goes round through the body diodes.
    return min(total(currents), link_voltage / max(fuse_resistance, 1e-12))


@equation("current_rms")
def _pulse_heating(link_voltage: float, fuse_resistance: float, pulses: Sequence[float]) -> float:
    # The RMS of a sum is at most the sum of the RMS values, and equal for like pulses in phase.
    return _bank_current(link_voltage, fuse_resistance, pulses)


@equation("current_rms")
def _mean_heating(supply_current: float) -> float:
    return abs(supply_current)


@equation("d_drop")
def _drop(fuse_resistance: float, drop: float, currents: Sequence[float]) -> float:
    """The voltage across the fuse. It is a state only to break the algebraic loop through the bridges."""
    return (fuse_resistance * total(currents) - drop) / SAG_TIME


def bus_node(heating: str) -> Node:
    """The voltage behind a bank's fuse, the current through it, and the current that heats it."""
    heat, extra = (_pulse_heating, {"pulses": "A"}) if heating == "pulses" else (_mean_heating, {})
    bus = Declaration(
        [_bus_voltage, _bank_current, heat, _drop],
        inputs={"link_voltage": "V", "fuse_resistance": "Ω", "currents": "A", **extra},
        outputs={"bus_voltage": "V", "supply_current": "A", "current_rms": "A"},
        states={"drop": "V"},
        instant=["drop"],
    )
    return node_of(bus)


@equation("demanded_current")
def _request(
    pwm: Pwm,
    estimator: Estimator,
    requested_duty: float,
    requested_coast: float,
    speed: float,
    link_voltage: float,
    estimated_resistance: float,
) -> float:
    return estimate(pwm, estimator, requested_duty, requested_coast, speed, link_voltage, estimated_resistance)


@equation("demanded_current")
def _total_demand(demands: Sequence[float]) -> float:
    return total(demands)


@equation("estimated_current")
def _total_draw(draws: Sequence[float]) -> float:
    return total(draws)


@equation("share")
def _fair_share(allowed_current: float, demands: Sequence[float]) -> float:
    """The cap on each motor at which together they draw the allowed current: max-min fair sharing."""
    if total(demands) <= allowed_current:
        return NO_LIMIT
    share = 0.0
    for _ in range(len(demands)):  # each round shares out what is left by the motors that demand less than the cap
        remaining, capped = allowed_current, 0
        for demand in demands:
            if demand > share:
                capped += 1
            else:
                remaining -= demand
        share = remaining / max(capped, 1)
    return share


@dataclass(frozen=True)
class BankMonitor:
    """The firmware's model of a bank's fuse: a `Monitor`'s thermal lag, on the sum of its motors' currents.

    Each motor's current is estimated with the parts that the motor's own monitor assumes, and corrected by
    its current sensor if it has one.

    Parameters
    ----------
    fuse : PTCFuse, optional
        The fuse that it assumes. By default it is the bank's own.
    ambient : float
        The ambient temperature that it assumes, in °C.
    measure : {"pulses", "mean", "motor"}
        What it adds up: the RMS supply currents, the magnitudes of the mean supply currents, or the magnitudes of the
        mean motor currents (SmartMotorLib's rule).
    sample_time : float, optional
        The time between samples, in s. By default it is continuous.
    """

    fuse: PTCFuse | None = None
    ambient: float = field(default=ROOM, metadata={"unit": "°C"})
    measure: Literal["pulses", "mean", "motor"] = "pulses"
    sample_time: float | None = field(default=None, metadata={"unit": "s"})

    def __post_init__(self) -> None:
        check.choice("measure", self.measure, _MEASURES)
        check_assumptions(self)
        units.warn_of_wrong_unit(self, "ambient", units.HOTTEST_AIR)

    def _node(self, own_fuse: PTCFuse) -> Node:
        """The monitor's block, in a bank whose fuse is `own_fuse`."""
        currents = Declaration([_total_demand, _total_draw], inputs={"demands": "A", "draws": "A"})
        return node_of(thermal_estimate(self, self.fuse or own_fuse, currents, "demanded_current"), self)

    def _share_node(self) -> Node:
        """The block that turns the allowed total into the cap on each motor."""
        sharing = Declaration(
            [_fair_share],
            inputs={"allowed_current": "A", "demands": "A"},
            outputs={"share": "A"},
            sample_time=self.sample_time,
            firmware=True,
        )
        return node_of(sharing)

    def _port_node(self, motor: Monitor) -> Node:
        """One motor as its bank sees it: what it asks for, its duty within its share, what it draws."""
        equations, inputs = [_request, clamp, estimated_current], CLAMP_INPUTS
        if motor.sensor:
            request = with_correction(_request, "demanded_current")
            equations = [*request, *CORRECTED_CLAMP, *with_correction(estimated_current, "estimated_current")]
            inputs = inputs | {"heat_ratio": ""}
        port = Declaration(
            equations,
            inputs=inputs,
            outputs={"demanded_current": "A", "duty": "", "coast": "", "estimated_current": "A"},
            constants=motor._circuit(_MEASURES[self.measure]),
            sample_time=self.sample_time,
            firmware=True,
            descriptions=CIRCUIT_DESCRIPTIONS,
        )
        return node_of(port)
