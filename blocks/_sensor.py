"""A sensor: what firmware reads in the place of a true value.

Its noise is a hash of the sample's number, so that it needs no state and is the same however a run is divided up.
"""

import math
import zlib
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from . import roles
from ._framework import checks as check
from ._framework.declaration import Declaration, combine, equation
from ._framework.element import Element
from ._framework.node import Node
from ._physics.delay import delayed

DEFAULT_SAMPLE_TIME = 0.01  # s, of a reading with noise or a resolution, if nothing else gives one; a typical value
MAX_NOISE = 2 * math.sqrt(3)  # standard deviations; the bound of a sum of four uniform draws
_SETTLING_RATE = 1 / 1e-5  # 1/s; chosen to be faster than an averaged model resolves
_WORD = 0xFFFFFFFF


def _hash(x: int) -> int:
    """A 32-bit hash (constants from Wellons's Hash Prospector). No product reaches 2⁶³, so compiled it is the same."""
    x = ((x ^ (x >> 16)) * 0x21F0AAAD) & _WORD
    x = ((x ^ (x >> 15)) * 0x735A2D97) & _WORD
    return x ^ (x >> 15)


def unit_noise(key: float, sample: float) -> float:
    """The sum of four uniform draws, with mean 0 and variance 1: close to normal, but bounded."""
    first = _hash(_hash(int(sample) & _WORD) ^ int(key))
    second = _hash((first + int(key) + 1) & _WORD)
    total = (first >> 16) + (first & 0xFFFF) + (second >> 16) + (second & 0xFFFF)  # four draws of 16 bits
    return MAX_NOISE * (total / (2.0 * 0xFFFF) - 1.0)


@equation("d_settled")
def _settling(value: float, settled: float) -> float:
    return _SETTLING_RATE * (value - settled)


@equation("change")
def _change(value: float, initial_value: float) -> float:
    """A delay's states start at 0, so they hold the change from the value before the run."""
    return value - initial_value


@equation("reading")
def _reading(
    gain: float,
    offset: float,
    noise: float,
    resolution: float,
    noise_key: float,
    sample: float,
    initial_value: float,
    delayed_change: float,
) -> float:
    reading = gain * (initial_value + delayed_change) + offset
    if sample < 1.0:  # nothing is sampled, and a staircase would make a continuous loop chatter
        return reading
    reading += noise * unit_noise(noise_key, sample)
    return resolution * ((reading / resolution + 0.5) // 1.0) if resolution else reading


class Placement(NamedTuple):
    """What a drive tells a sensor of its place. The defaults are those of a sensor on its own."""

    name: str = ""  # of the reading; it gives each sensor its own noise
    unit: str = ""
    initial_value: float = 0.0  # the true value before the run, which a delayed sensor reads at first
    reads_first: bool = False  # whether a sample reads the value as it was before firmware acts at that sample
    starts_steady: bool = False  # whether the value before the run is rather the first one of the run


@dataclass(frozen=True)
class Sensor(Element):
    """A measurement, in the unit of what it measures::

        reading = gain·value(t − delay) + offset + noise,   rounded to a multiple of resolution

    The noise is drawn anew at each sample, from the seed and the sample's number alone. Where nothing is sampled
    (operating points, linear models, python-control's own solvers) there is neither noise nor rounding.

    Input: ``value``. Output: ``reading``.

    Parameters
    ----------
    gain : float
        A gain of 1.05 reads 5 % high, and 0 is a sensor that is dead or missing.
    offset : float
        What it reads when the value is 0.
    resolution : float
        The size of one count, or 0 for no rounding.
    delay : float
        In s. A sampled sensor is exact for whole samples, up to 1000 of them, and interpolates for a further
        fraction of one. A continuous sensor's delay is a Padé approximant, within 1 % up to 13.5/delay rad/s.
    noise : float
        The noise's standard deviation. The noise never passes 3.47 times that.
    seed : int
        Selects the noise. The sensors of a drive or a robot differ in their noise, even with one seed.
    sample_time : float, optional
        In s. By default it is the monitor's. With noise or a resolution and no sample time at all, both take 10 ms.
    """

    _placement = Placement()

    gain: float = 1.0
    offset: float = 0.0
    resolution: float = 0.0
    delay: float = field(default=0.0, metadata={"unit": "s"})
    noise: float = 0.0
    seed: int = 0
    sample_time: float | None = field(default=None, metadata={"unit": "s"})

    def __post_init__(self) -> None:
        check.fields(self, "gain", "offset")
        check.fields(self, "resolution", "delay", "noise", low=0)
        check.instance("seed", self.seed, int, np.integer)
        object.__setattr__(self, "seed", int(self.seed))
        if self.sample_time is not None:
            check.fields(self, "sample_time", low=1e-6)

    @property
    def _period(self) -> float | None:
        """The sample time that it needs, if any."""
        return self.sample_time or (DEFAULT_SAMPLE_TIME if self.noise or self.resolution else None)

    @property
    def _most_error(self) -> float:
        """The most by which a reading differs from gain·value."""
        return abs(self.offset) + MAX_NOISE * self.noise + self.resolution / 2

    def declare(self) -> Declaration:
        name, unit, initial_value, reads_first, starts_steady = self._placement
        if reads_first and self._period:
            # A state cannot jump, so a sample reads it as it was before firmware changed the duty.
            signal = "settled"
            front = Declaration([_settling], states={signal: unit}, instant=[signal])
        else:
            signal, front = "change", Declaration([_change])
        delay_line, delayed_signal = delayed(signal, unit, self.delay, self._period, reads_first)
        if starts_steady:
            delay_line = replace(delay_line, roles=[replace(role, starts_at=signal) for role in delay_line.roles])
        reading = Declaration(
            [(_reading, {"delayed_change": delayed_signal})],
            inputs={"value": unit},
            outputs={"reading": unit},
            constants={"initial_value": initial_value, "noise_key": float(zlib.crc32(f"{self.seed} {name}".encode()))},
            roles=[roles.Sensor("reading", errors=("noise", "resolution"))],
        )
        return combine(front, delay_line, reading, sample_time=self._period)

    def _node_for(self, placement: Placement, sample_time: float | None) -> Node:
        """The block in a drive whose monitor has `sample_time`."""
        sensor = replace(self, sample_time=self.sample_time or sample_time)
        placed = replace(sensor)
        object.__setattr__(placed, "_placement", placement)
        return placed._node()._replace(element=sensor)
