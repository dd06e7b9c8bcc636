"""What firmware reads in the place of a true value."""

import math
import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from ._framework import checks as check
from ._framework.declaration import Declaration, equation
from ._framework.element import Element
from ._framework.node import Node, node_of
from ._physics.delay import delayed, follow

SAMPLE_TIME = 0.01  # s, of a reading with noise or a resolution, if nothing else gives one
MOST_NOISE = 2 * math.sqrt(3)  # standard deviations
_SETTLING_TIME = 1e-5  # s
_WORD = 0xFFFFFFFF


def _mixed(x: int) -> int:
    """A 32-bit hash (constants from Wellons's Hash Prospector). No product reaches 2⁶³, so compiled it is the same."""
    x = ((x ^ (x >> 16)) * 0x21F0AAAD) & _WORD
    x = ((x ^ (x >> 15)) * 0x735A2D97) & _WORD
    return x ^ (x >> 15)


def unit_noise(key: float, sample: float) -> float:
    """The sum of four uniform draws, with mean 0 and variance 1: close to normal, but bounded."""
    first = _mixed(_mixed(int(sample) & _WORD) ^ int(key))
    second = _mixed((first + int(key) + 1) & _WORD)
    total = (first >> 16) + (first & 0xFFFF) + (second >> 16) + (second & 0xFFFF)
    return MOST_NOISE * (total / 131070.0 - 1.0)


@equation("change")
def _change(value: float, rest: float) -> float:
    return value - rest


@equation("reading")
def _reading(
    gain: float, offset: float, noise: float, resolution: float, key: float, sample: float, rest: float, seen: float
) -> float:
    reading = gain * (rest + seen) + offset
    if sample < 1.0:  # nothing is sampled, and a staircase would make a continuous loop chatter
        return reading
    reading += noise * unit_noise(key, sample)
    return resolution * ((reading / resolution + 0.5) // 1.0) if resolution else reading


@dataclass(frozen=True)
class Sensor(Element):
    """A measurement, in the unit of what it measures::

        reading = gain·value(t − delay) + offset + noise,   rounded to a multiple of resolution

    The noise is drawn anew at each sample, from the seed and the sample's number alone. Where nothing is sampled
    (operating points, linear models, python-control's own solvers) there is neither noise nor rounding.

    Input: ``value``. Output: ``reading``.
    """

    gain: float = 1.0  #: 1.05 reads 5 % high, and 0 is a sensor that is dead or missing
    offset: float = 0.0
    resolution: float = 0.0  #: the size of one count; 0 for no rounding
    delay: float = field(default=0.0, metadata={"unit": "s"})  #: s
    noise: float = 0.0  #: its standard deviation; it never passes 3.47 times that
    seed: int = 0  #: sensors in a drive or a robot differ in their noise, even with one seed
    #: s; by default the monitor's. With noise or a resolution and no sample time at all, both take 10 ms.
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
        return self.sample_time or (SAMPLE_TIME if self.noise or self.resolution else None)

    @property
    def _most_error(self) -> float:
        """The most by which a reading differs from gain·value."""
        return abs(self.offset) + MOST_NOISE * self.noise + self.resolution / 2

    def declare(self) -> Declaration:
        return self._declared()

    def _declared(self, name: str = "", unit: str = "", rest: float = 0.0, ahead: bool = False) -> Declaration:
        """`rest` is the value before the run. If `ahead`, a sample reads the value before firmware acts on it."""
        ahead = ahead and bool(self._period)
        line, seen = delayed("settled" if ahead else "change", unit, self.delay, self._period)
        settling = follow, {"pace": "settling_pace", "newer": "value", "cell": "settled", "d_cell": "d_settled"}
        key = float(zlib.crc32(f"{self.seed} {name}".encode()))
        return Declaration(
            [settling if ahead else _change, *line.equations, (_reading, {"seen": seen})],
            inputs={"value": unit},
            outputs={"reading": unit},
            states={"settled": unit, **line.states} if ahead else line.states,
            constants={"rest": rest, "key": key, "settling_pace": 1 / _SETTLING_TIME, **line.constants},
            sample_time=self._period,
            instant=["settled"] * ahead,
        )

    def _node_for(self, name: str, unit: str, sample_time: float | None, rest: float, ahead: bool) -> Node:
        """The block in a drive, whose monitor has `sample_time`."""
        sensor = replace(self, sample_time=self.sample_time or sample_time)
        own = type(self).declare is not Sensor.declare
        return node_of(sensor.declare() if own else sensor._declared(name, unit, rest, ahead), sensor)
