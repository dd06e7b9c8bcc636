"""Tables that enclose a bridge's current at every operating point, and not only at their nodes.

A table has the axes [source voltage, sag, duty, speed]. An *upper* table is one whose multilinear interpolant is above
the function everywhere, and a *lower* table is one whose interpolant is below it. A point between the nodes is a
weighted mean of the nodes around it, so a linear inequality that holds at all nodes then holds everywhere.

At a fixed duty, each current is convex in the voltage and the back-EMF. Its interpolant is therefore above it along
those axes, and is below it once the nodes are lowered by their second differences. Along the duty the second
differences are used in both directions. See docs/theory/worst_case.md, "Between the nodes" and equation (11).
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...blocks._bridge import _currents, _pulsed_currents
from ...blocks._framework.checks import Array
from ...blocks._physics.current_estimate import MEAN
from ...blocks._physics.link_pulses import LinkConstants
from ...blocks._physics.pwm import LEAST_DUTY, Pwm, diodes_carry_off_phase
from ...systems._engine.arrays import evaluate_on_arrays

SOURCE, SAG, DUTY, SPEED = range(4)  # the axes of a table

Range = tuple[float, float]


class MotorCircuit(NamedTuple):
    """The constants of a bridge and its motor."""

    pwm: Pwm
    link: LinkConstants | None  # if the link gives way under the bridge's pulses
    resistance: float  # Ω, of the motor and its fuse
    inductance: float  # H
    ke: float  # V per rad/s of the output shaft

    @property
    def is_linear(self) -> bool:
        """Whether switches carry the current in both phases, so that it is linear in the voltage and the back-EMF."""
        return not diodes_carry_off_phase(self.pwm)

    def currents(self, duty: ArrayLike, coast: ArrayLike, voltage: ArrayLike, emf: ArrayLike) -> Array:
        """The bridge's own map, in A. The first axis of the result is the measure, in the order of `Averages`."""
        point = {"duty": duty, "coast": coast, "link_voltage": voltage, "emf": emf}
        constants = {"pwm": self.pwm, "resistance": self.resistance, "inductance": self.inductance}
        if self.link:
            return evaluate_on_arrays(_pulsed_currents, source=self.link, **constants, **point)
        return evaluate_on_arrays(_currents, **constants, **point)


class ErrorRange(NamedTuple):
    """The values ``gain·true + offset``, for any gain and offset in two ranges."""

    gains: Range = (1.0, 1.0)
    offsets: Range = (0.0, 0.0)

    def ends(self, true: ArrayLike) -> list[Array]:
        """The lowest and the highest value, or just the one value if the ranges have no width."""
        scaled = [np.multiply(gain, true) for gain in self.gains]
        if self.gains[0] == self.gains[1] and self.offsets[0] == self.offsets[1]:
            return [scaled[0] + self.offsets[0]]
        return [np.minimum(*scaled) + self.offsets[0], np.maximum(*scaled) + self.offsets[1]]


class CurrentModel(NamedTuple):
    """A current as a function of the duty, the true speed and the link's true voltage, with all that is uncertain.

    It describes the real current, at every corner of the tolerances, or the monitor's estimate, with its sensors.
    """

    circuits: tuple[MotorCircuit, ...]
    measure: int  # the place in `Averages`
    speed: ErrorRange = ErrorRange()  # what it takes for the speed
    voltage: ErrorRange = ErrorRange()  # and for the voltage: a reading, or what is left after a bank's fuse
    scale: float = 1.0  # a factor on the current


class OperatingRange(NamedTuple):
    """Where a drive can operate. The duty is positive, which loses nothing, and a negative speed is plugging."""

    sources: Range  # V, of the link's source
    sags: Range  # the link's voltage is source·(1 − sag); a negative sag is a rise under braking
    speed_per_volt: float  # the top speed over the source's voltage, in rad/s per V
    top_duty: float

    @property
    def top_voltage(self) -> float:
        """The link's highest voltage, in V."""
        return self.sources[1] * (1 - self.sags[0])

    @property
    def top_speed(self) -> float:
        """In rad/s, at the highest voltage of the source."""
        return self.sources[1] * self.speed_per_volt


class Grid(NamedTuple):
    """The nodes of a table: a range, and the number of steps along each axis.

    The speed and the sag are fractions of the source's voltage, and that is spaced evenly in its reciprocal. A convex
    function, divided by the source's voltage, is then convex on a regular grid (the perspective transformation).
    """

    range: OperatingRange
    source_steps: int
    sag_steps: int
    duty_steps: int
    speed_steps: int  # from rest to the top speed; there are as many in reverse
    idle_steps: int  # under LEAST_DUTY, where a bridge shares its time between that duty and none
    sag_power: int = 1  # odd; the sags are spaced as this power of an even spacing

    @property
    def duties(self) -> Array:
        """The duty of each row. Row 0 is coasting, and row 1 is zero duty.

        Each of the two stretches is spaced by a cosine, so that its rows are closest at the ends, where a short phase
        makes the currents bend the most.
        """

        def spacing(steps: int) -> Array:
            return np.sin(np.linspace(0.0, math.pi / 2, steps + 1)) ** 2

        idle = LEAST_DUTY * spacing(self.idle_steps)[:-1] ** 2
        switching = LEAST_DUTY + (self.range.top_duty - LEAST_DUTY) * spacing(self.duty_steps)
        return np.concatenate([[0.0], idle, switching])

    def nodes(self, beyond: int = 0) -> "Nodes":
        """The coordinates, with `beyond` more nodes past both ends of each axis but the duty, if it has any width."""

        def axis(first: float, last: float, steps: int, power: int = 1) -> Array:
            if not steps:
                return np.array([first])
            return first + (last - first) * (np.arange(-beyond, steps + beyond + 1) / steps) ** power

        lowest, highest = self.range.sources
        source = 1 / axis(1 / highest, 1 / lowest, self.source_steps)[:, None, None, None]
        sag = axis(*self.range.sags, self.sag_steps, self.sag_power)[:, None, None]
        duty = self.duties[:, None]
        coast = (np.arange(len(duty)) == 0).astype(float)[:, None]
        speed = source * self.range.speed_per_volt * axis(-1.0, 1.0, 2 * self.speed_steps)
        return Nodes(source, source * (1 - sag), duty, coast, speed)


class Nodes(NamedTuple):
    """Coordinates that broadcast to a table. The highest source voltage and the least sag come first."""

    source: Array  # V
    voltage: Array  # V, of the link
    duty: Array
    coast: Array
    speed: Array  # rad/s


def at_corners(model: CurrentModel, nodes: Nodes) -> Iterator[Array]:
    """A model's currents, [measure, *nodes], at each corner of its uncertainty. A convex function is largest at one."""
    for circuit, speed, voltage in product(
        model.circuits, model.speed.ends(nodes.speed), model.voltage.ends(nodes.voltage)
    ):
        yield circuit.currents(nodes.duty, nodes.coast, voltage, circuit.ke * speed)


def upper_heating(model: CurrentModel, grid: Grid) -> Array:
    """An upper table of the square of a model's current, in A²."""
    table = np.zeros(1)
    for currents in at_corners(model, grid.nodes()):
        heating = (model.scale * currents[model.measure]) ** 2
        table = np.maximum(table, heating + duty_gap(-heating, grid))
    return table


def lower_heating(model: CurrentModel, grid: Grid) -> Array:
    """A lower table of the square of a model's current, in A². It can be slightly negative. It needs one circuit."""
    nodes = grid.nodes(beyond=1)
    heating = _least_heating(model, nodes) / nodes.source
    wide_axes = [axis for axis in (SOURCE, SAG, SPEED) if heating.shape[axis] > 1]

    def within_range(array: Array, but: int | None = None) -> Array:
        return array[tuple(slice(1, -1) if axis in wide_axes and axis != but else slice(None) for axis in range(4))]

    table = within_range(heating) - duty_gap(within_range(heating), grid)
    for axis in wide_axes:
        widths = -np.diff(nodes.voltage[0].ravel()) if axis == SAG else None
        table -= _chord_gap(within_range(heating, but=axis), axis, widths)
    return table * grid.nodes().source


def duty_gap(table: Array, grid: Grid) -> Array:
    """How far to lower each node for the interpolant to be under the function along the duty."""
    gap = np.zeros_like(table)
    least_duty = 1 + grid.idle_steps  # the row at which the map has a corner
    # With a single step of idling, the table must be of a mean square, which is linear in the time that is shared.
    stretches = [slice(least_duty, None)] + ([slice(1, least_duty + 1)] if grid.idle_steps > 1 else [])
    for rows in stretches:
        # A cosine turns back at each end, so the row beyond the end is the mirror image of the one before it.
        extended = np.pad(table[:, :, rows], ((0, 0), (0, 0), (1, 1), (0, 0)), mode="reflect")
        gap[:, :, rows] = np.maximum(gap[:, :, rows], _chord_gap(extended, DUTY))
    return gap


def _chord_gap(extended: Array, axis: int, widths: Array | None = None) -> Array:
    """How far a convex function can be under the two chords that meet at each node, along one axis.

    `extended` has one more node beyond each end, and `widths` are those of its cells, if they differ. The function lies
    above the extensions of the neighbouring chords. So it is under a cell's chord by at most a quarter of the cell's
    width, times the sum of the rises in slope at the cell's two ends.
    """
    slopes = np.diff(np.moveaxis(extended, axis, -1))
    if widths is not None:
        slopes /= widths
    bends = np.maximum(np.diff(slopes), 0.0)
    in_cells = (bends[..., :-1] + bends[..., 1:]) * (0.25 if widths is None else widths[1:-1] / 4)
    gap = np.empty_like(bends)
    gap[..., 0], gap[..., -1] = in_cells[..., 0], in_cells[..., -1]
    np.maximum(in_cells[..., :-1], in_cells[..., 1:], out=gap[..., 1:-1])
    return np.moveaxis(gap, -1, axis)


def _least_heating(model: CurrentModel, nodes: Nodes) -> Array:
    """The least square of a model's current at each node, over its errors of speed and voltage."""
    (circuit,) = model.circuits
    speeds, voltages = model.speed.ends(nodes.speed), model.voltage.ends(nodes.voltage)

    def currents(speed: Array, voltage: Array) -> Array:
        return circuit.currents(nodes.duty, nodes.coast, voltage, circuit.ke * speed)

    if not circuit.is_linear:
        # Diodes let the current flow one way at a time, so its size is monotone on each side of where it is zero.
        least, forwards, backwards = np.array(math.inf), False, False
        for corner in (currents(*point) for point in product(speeds, voltages)):
            least = np.minimum(least, corner[model.measure] ** 2)
            forwards, backwards = forwards | (corner[int(MEAN)] > 0), backwards | (corner[int(MEAN)] < 0)
        return np.where(forwards & backwards, 0.0, least)

    # The square is a quadratic form, so its least value is on an edge of the errors' box, along which it is a parabola.
    def with_middle(ends: list[Array]) -> list[Array]:
        return [ends[0], (ends[0] + ends[1]) / 2, ends[1]] if len(ends) > 1 else ends

    squares = [[currents(s, v)[model.measure] ** 2 for v in with_middle(voltages)] for s in with_middle(speeds)]
    edges = [squares[0], squares[-1], [row[0] for row in squares], [row[-1] for row in squares]]
    return np.min([_parabola_minimum(*edge) if len(edge) > 1 else edge[0] for edge in edges], axis=0)


def _parabola_minimum(first: Array, middle: Array, last: Array) -> Array:
    """The least value, between its ends, of the convex parabola through three evenly spaced values."""
    curvature = np.maximum(2 * (first + last - 2 * middle), 1e-30)
    slope = last - first - curvature
    place = np.clip(-slope / (2 * curvature), 0.0, 1.0)
    return np.maximum(first + place * (slope + place * curvature), 0.0)
