"""The responses of a Foster network: first-order lags in parallel, which is the thermal model of a fuse.

Time is counted as an *age*: the seconds from an input back to the instant at which the output is read. The output at
that instant is ``∫ impulse(age)·input(age) d(age)``. See docs/theory/worst_case.md, equation (1).
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ...blocks import PTCFuse
from ...blocks._framework.checks import Array


class FosterNetwork(NamedTuple):
    """Parallel lags, with the impulse response ``h(age) = Σ w_k/τ_k·exp(−age/τ_k)``."""

    weights: tuple[float, ...]  # w_k, each lag's fraction of the steady response
    time_constants: tuple[float, ...]  # τ_k, s

    @classmethod
    def of(cls, fuse: PTCFuse) -> Self:
        """The network of a fuse. Its weights add up to 1."""
        weights, factors = zip(*fuse.lags, strict=True)
        return cls(weights, tuple(factor * fuse.time_constant for factor in factors))

    def impulse(self, ages: ArrayLike) -> Array:
        """h(age), in 1/s."""
        return self._decay(ages, power=-1)

    def tail(self, ages: ArrayLike) -> Array:
        """The integral of h from an age on: the part of the response to a steady input that is older than that."""
        return self._decay(ages, power=0)

    def step(self, seconds: float) -> float:
        """The response to a unit step, after some seconds."""
        return float(self.tail(0.0) - self.tail(seconds))

    def mean_responses(self, edges: Array) -> Array:
        """The mean output over each interval of age, for a unit input in each interval: [output, input]."""
        gaps = edges - edges[:, None]  # [output edge, input edge]
        double_integral = self._decay(gaps, power=1) - np.minimum(gaps, 0.0) * self.tail(0.0)
        integrals = -np.diff(np.diff(double_integral, axis=0), axis=1)
        return integrals / np.diff(edges)[:, None]

    def slower_than(self, seconds: float) -> Self:
        """The lags whose time constants are at least that long or, if there is none, the slowest."""
        shortest = min(seconds, max(self.time_constants))
        kept = [(weight, tau) for weight, tau in zip(*self, strict=True) if tau >= shortest]
        return type(self)(*zip(*kept, strict=True))

    def slowed(self, factor: float) -> Self:
        """The network with every time constant multiplied by a factor."""
        return type(self)(self.weights, tuple(factor * tau for tau in self.time_constants))

    def _decay(self, ages: ArrayLike, power: int) -> Array:
        """Σ w_k·τ_k^power·exp(−age/τ_k). A negative age counts as zero."""
        taus = np.array(self.time_constants)
        return np.exp(-np.divide.outer(np.maximum(ages, 0.0), taus)) @ (self.weights * taus**power)
