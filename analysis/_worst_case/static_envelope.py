"""The envelope of one current against another at the same duty, speed and voltage.

With a continuous monitor, this is all that ties the true heating to the estimate. Two independent arguments each give
valid lines, and the envelope takes the lowest:

- A Lipschitz bound from the circuit's energy balance. It is exact for exact parts and close for errors of resistance,
  back-EMF and voltage, but it needs the two circuits to switch alike.
- Tables that enclose both currents (`current_tables`). They apply to any two circuits.

See docs/theory/worst_case.md, equations (10) and (11).
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter

from ...blocks._framework.checks import Array
from ...blocks._physics.current_estimate import MEAN, RMS, SUPPLY_MEAN
from ...blocks._physics.pwm import EXACT
from .current_tables import CurrentModel, ErrorRange, Grid, MotorCircuit, OperatingRange, lower_heating, upper_heating
from .envelope import Envelope, envelope_of_points

# The bound is valid whatever these are. They set only how close it is, and how long it takes.
_STAIRS = 20_000  # on which a rising function is enclosed
_MIN_STEPS = 48  # of the speed
_SOURCE_STEP = 0.06  # relative, of the source's voltage
_MAX_MERGED_SAG = 0.5  # a deeper sag gets an axis of its own


class Resolution(NamedTuple):
    """How fine a grid is to be."""

    steps: float  # of the speed, in the change that moves the current by its typical value
    duty_ratio: float  # steps of the duty for each step of the speed
    idle_steps: int  # this and the next two are as in `Grid`
    sag_steps: int
    sag_power: int
    max_nodes: float


_FOR_RMS = Resolution(steps=40, duty_ratio=1.5, idle_steps=1, sag_steps=24, sag_power=1, max_nodes=6e5)
_FOR_MEAN = _FOR_RMS._replace(idle_steps=96)


class Lipschitz(NamedTuple):
    """``first ≤ ratio·second + offset``, for the sizes of two currents."""

    ratio: float
    offset: float  # A


@lru_cache(maxsize=64)
def compare(first: CurrentModel, second: CurrentModel, where: OperatingRange, typical_current: float) -> Envelope:
    """The envelope of the square of the `first` current against that of the `second`, which has one circuit.

    It is closest from half the `typical_current`, in A, upwards: a tuned limiter seldom allows less.
    """
    typical, max_current = typical_current**2 / 4, _max_current(first, where)
    lipschitz, envelope = lipschitz_bound(first, second, where), None
    if lipschitz:
        ratio, offset = lipschitz
        max_estimated = (max(max_current - offset, 0.0) / ratio) ** 2
        if offset:
            envelope = envelope_of_function(lambda x: (ratio * np.sqrt(x) + offset) ** 2, max_estimated, typical)
        else:
            envelope = envelope_of_points(np.array([0.0, max_estimated]), np.array([0.0, max_current**2]), typical)
        if lipschitz == (first.scale, 0.0):  # the tables could do no better
            return envelope
    tabulated = _tabulated(first, second, where, typical_current)
    return tabulated.intersection(envelope) if envelope else tabulated


def _tabulated(first: CurrentModel, second: CurrentModel, where: OperatingRange, typical_current: float) -> Envelope:
    """The envelope of an upper table of the first heating against a lower table of the second."""
    of_means = not {first.measure, second.measure}.isdisjoint((MEAN, SUPPLY_MEAN))
    covering, (lowest, highest) = where, where.sags
    if highest <= _MAX_MERGED_SAG:
        # Both currents depend on the link's voltage alone. With speeds in proportion to that, few voltages are needed.
        voltages = where.sources[0] * (1 - highest), where.sources[1] * (1 - lowest)
        covering = OperatingRange(voltages, (0.0, 0.0), where.speed_per_volt / (1 - highest), where.top_duty)
    grid = choose_grid(covering, first.circuits, typical_current, _FOR_MEAN if of_means else _FOR_RMS)
    estimated, heating = lower_heating(second, grid), upper_heating(first, grid)

    # Leave out the nodes whose cells are wholly beyond the top speed.
    speed = np.abs(grid.nodes().speed)
    slowest_nearby = minimum_filter(speed, size=3, mode="nearest")
    needed = np.broadcast_to(slowest_nearby <= where.top_speed, heating.shape)
    return envelope_of_points(estimated[needed], heating[needed], typical_current**2 / 4)


def lipschitz_bound(first: CurrentModel, second: CurrentModel, where: OperatingRange) -> Lipschitz | None:
    """Bound one current by the other, from the difference of their circuit equations. None if that does not apply.

    The inductance stores no net energy over a period, and diodes only dissipate. So the RMS of the difference of the
    currents is at most the RMS of the difference of the voltages that drive them, over the resistance.
    """
    if first._replace(scale=1.0) == second:
        return Lipschitz(first.scale, 0.0)
    (other,) = second.circuits
    if not (first.measure == second.measure == RMS and all(_switch_alike(one, other) for one in first.circuits)):
        return None

    def max_difference(ours: ErrorRange, theirs: ErrorRange, top: float, our_factor: float, factor: float) -> float:
        """Between two values that are each a factor times a reading. It is largest at an end of the range."""
        ends = np.array([-top, top])
        return max(np.abs(our_factor * a - factor * b).max() for a in ours.ends(ends) for b in theirs.ends(ends))

    voltage_error = max_difference(first.voltage, second.voltage, where.top_voltage, 1.0, 1.0)
    ratios, offsets = [], []
    for circuit in first.circuits:
        resistance = min(circuit.resistance, other.resistance)  # a larger resistance only lowers the RMS current
        series_error = abs(circuit.pwm.series_resistance - other.pwm.series_resistance)
        emf_error = max_difference(first.speed, second.speed, where.top_speed, circuit.ke, other.ke)
        diode_error = 2 * abs(circuit.pwm.diode_drop - other.pwm.diode_drop)  # at most two diodes conduct in series
        ratios.append((other.resistance + series_error) / resistance)
        offsets.append((voltage_error + emf_error + diode_error) / resistance)
    return Lipschitz(first.scale * max(ratios), first.scale * max(offsets))


def _switch_alike(one: MotorCircuit, other: MotorCircuit) -> bool:
    """Whether two circuits differ at most in their resistances, diode drops and back-EMF, and follow the exact map."""
    with_others = one.pwm._replace(series_resistance=other.pwm.series_resistance, diode_drop=other.pwm.diode_drop)
    same = with_others == other.pwm and one.inductance == other.inductance
    return same and one.pwm.model == EXACT and not (one.link or other.link)


def _max_current(model: CurrentModel, where: OperatingRange) -> float:
    """The current, in A, towards which a motor heads when it is reversed at top speed. No current is larger."""
    voltage = np.abs(model.voltage.ends(where.top_voltage)).max()
    speed = np.abs(model.speed.ends([-where.top_speed, where.top_speed])).max()
    targets = [
        max((voltage + one.ke * speed) / (one.resistance + one.pwm.series_resistance), one.ke * speed / one.resistance)
        for one in model.circuits
    ]
    return model.scale * float(max(targets))


def choose_grid(
    where: OperatingRange, circuits: Sequence[MotorCircuit], typical_current: float, resolution: Resolution
) -> Grid:
    """A grid of the wanted resolution, or a coarser one if that would have too many nodes."""
    stall_current = where.sources[1] / min(one.resistance + one.pwm.series_resistance for one in circuits)
    source_steps = math.ceil(math.log(where.sources[1] / where.sources[0]) / _SOURCE_STEP)
    sag_steps = resolution.sag_steps if where.sags[0] < where.sags[1] else 0
    steps = max(math.ceil(resolution.steps * stall_current / typical_current), _MIN_STEPS)
    while True:
        duty_steps = math.ceil(resolution.duty_ratio * steps)
        nodes = (source_steps + 1) * (sag_steps + 1) * (duty_steps + resolution.idle_steps) * 2 * steps
        if nodes <= resolution.max_nodes or steps <= _MIN_STEPS:
            return Grid(where, source_steps, sag_steps, duty_steps, steps, resolution.idle_steps, resolution.sag_power)
        steps = int(0.95 * steps)


def stairs(top: float) -> Array:
    """Closely spaced values from 0 to `top`. Between two of them, a rising function is under its value at the upper."""
    return top * np.append(0.0, np.geomspace(1e-3, 1.0, _STAIRS) ** 2)


def envelope_of_function(heating: Callable[[Array], Array], max_estimated: float, typical: float) -> Envelope:
    """The envelope of a rising function of the estimated heating, which is level from `max_estimated` on."""
    estimated = stairs(max_estimated)
    return envelope_of_points(estimated[:-1], heating(estimated[1:]), typical)
