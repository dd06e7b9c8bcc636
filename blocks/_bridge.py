"""The averaged H-bridge."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from . import roles
from ._framework import checks as check
from ._framework.declaration import Declaration, equation
from ._framework.element import Element
from ._framework.node import Node, node_of
from ._link import DCLink
from ._physics.link_pulses import LinkConstants, stiff_equivalent
from ._physics.pwm import MODELS, MODES, Phase, Pwm, averages, block_averages, phases

FULL_COUNTS = 127
_OUTPUTS: dict[str, str] = dict.fromkeys(("current", "current_rms", "supply_current", "supply_rms"), "A")
_KINK = "conduction changes between continuous and discontinuous, or the duty changes sign"


@equation(*_OUTPUTS, kink=_KINK)
def _currents(
    pwm: Pwm, duty: float, coast: float, link_voltage: float, emf: float, resistance: float, inductance: float
) -> tuple[float, float, float, float]:
    return block_averages(pwm, duty, coast, link_voltage, emf, resistance, inductance)


@equation(*_OUTPUTS, kink=_KINK)
def _pulsed_currents(
    pwm: Pwm,
    source: LinkConstants,
    duty: float,
    coast: float,
    link_voltage: float,
    emf: float,
    resistance: float,
    inductance: float,
) -> tuple[float, float, float, float]:
    return stiff_equivalent(pwm, source, duty, coast, link_voltage, emf, resistance, inductance).currents


@equation("requested_duty", kink="the duty saturates")
def _requested_duty(command_gain: float, command: float) -> float:
    return min(max(command_gain * command, -1.0), 1.0)


@dataclass(frozen=True)
class BridgeCurrents:
    """Currents over one PWM period, in A: floats, or arrays of the arguments' common shape."""

    mean: Any  #: of the motor current; it makes the torque
    rms: Any  #: of the motor current; it heats the fuse
    minimum: Any  #: of the motor current
    maximum: Any  #: of the motor current
    supply: Any  #: mean of the supply current; negative in regeneration
    supply_rms: Any  #: of the supply current
    conduction: Any  #: share of the period in which current flows; under 1 it is discontinuous


@dataclass(frozen=True)
class HBridge(Element):
    """An H-bridge, averaged over its PWM period T.

    In each phase of a period the current moves exponentially towards a target. For asynchronous
    drive at duty D > 0, into R, L and a back-EMF e, from a supply V::

        on, for D       (V − e)/(R + Rs)        at the rate T·(R + Rs)/L
        off, i > 0      −(Vd + e)/R             at the rate λ = T·R/L
        off, i < 0      (V + Vd − e)/(R + Rs)   at the rate T·(R + Rs)/L

    and a diode stops it at zero. The outputs are the integrals of the periodic steady state.

    On a `link` with resistance, the voltage given is its mean, and it dips under each pulse.

    Inputs: ``duty`` (−1 to 1), ``coast`` (the share of the time with every switch open), ``link_voltage`` (V),
    ``emf`` (V), ``resistance`` (Ω), ``inductance`` (H).
    Outputs: ``current``, ``current_rms``, ``supply_current``, ``supply_rms`` (A).
    """

    pwm_frequency: float = field(metadata={"unit": "Hz"})  #: Hz
    series_resistance: float = field(default=0.0, metadata={"unit": "Ω"})  #: Rs, Ω, in the supply lead
    diode_drop: float = field(default=0.75, metadata={"unit": "V"})  #: Vd, V
    #: the off phase freewheels through a diode, shorts the motor, or reverses the supply
    mode: Literal["asynchronous", "synchronous", "antiphase"] = "asynchronous"
    idle: Literal["coast", "brake"] = "coast"  #: what an asynchronous bridge does at zero duty
    #: the exact map, or one λ for both phases (SmartMotorLib's), or the limit λ → ∞, or λ → 0
    model: Literal["exact", "single-lambda", "rectangular", "triangular"] = "exact"
    command_gain: float = 1.0  #: duty per command; a drive clips the product at ±1
    source: str = field(default="", compare=False, repr=False)  #: where the figures come from
    #: whose resistance, capacitance and ESR the pulses meet; by default the drive's own, and outside a drive none
    link: DCLink | None = None

    def __post_init__(self) -> None:
        check.fields(self, "pwm_frequency", "command_gain", above=0)
        check.fields(self, "series_resistance", "diode_drop", low=0)
        check.choice("mode", self.mode, MODES)
        check.choice("idle", self.idle, ("coast", "brake"))
        check.choice("model", self.model, MODELS)
        check.instance("link", self.link, DCLink, optional=True)

    def currents(
        self,
        duty: ArrayLike,
        v_supply: ArrayLike,
        v_emf: ArrayLike,
        resistance: ArrayLike,
        inductance: ArrayLike,
    ) -> BridgeCurrents:
        """The currents at an operating point. The arguments broadcast."""

        def at(duty: float, *circuit: float) -> tuple[float, ...]:
            on, off = self._phases(duty, False, *circuit)
            mean, rms, supply, supply_rms = averages(on, off)
            low, high = sorted((on.start, off.start))
            return mean, rms, low, high, supply, supply_rms, on.length + off.length if rms else 0.0

        duty = check.numbers("duty", duty, low=-1, high=1)
        return BridgeCurrents(*_each(at, 7, duty, *_circuit(v_supply, v_emf, resistance, inductance)))

    def duty_for(
        self,
        current: ArrayLike,
        v_supply: ArrayLike,
        v_emf: ArrayLike,
        resistance: ArrayLike,
        inductance: ArrayLike,
    ) -> Any:
        """The duty that gives a mean current: the inverse of `currents`. Raises if no duty does."""

        def at(current: float, *circuit: float) -> tuple[float]:
            def excess(duty: float) -> float:
                return averages(*self._phases(duty, False, *circuit))[0] - current

            if excess(0.0) == 0.0:
                return (0.0,)
            low, high = excess(-1.0), excess(1.0)
            slack = 1e-9 * (high - low) + 1e-12
            if low > slack or high < -slack:
                reach = f"between {low + current:g} and {high + current:g} A"
                raise ValueError(f"current must be {reach} at this voltage and EMF, got {current:g}")
            duty: Any = -1.0 if low >= 0 else 1.0 if high <= 0 else brentq(excess, -1, 1, xtol=1e-15)
            if abs(excess(duty)) > slack:
                raise ValueError(
                    f"no duty gives current={current:g} A at v_emf={circuit[1]:g} V: "
                    "the current jumps past it as the duty leaves zero"
                )
            return (duty,)

        current = check.numbers("current", current)
        return _each(at, 1, current, *_circuit(v_supply, v_emf, resistance, inductance))[0]

    def duty_from_counts(self, counts: ArrayLike) -> Any:
        """The duty for a controller's command of −127 to 127."""
        command = check.numbers("counts", counts, low=-FULL_COUNTS, high=FULL_COUNTS) / FULL_COUNTS
        return _each(lambda one: (_requested_duty(self.command_gain, one),), 1, command)[0]

    def counts_from_duty(self, duty: ArrayLike) -> Any:
        """The command, on the scale of ±127 and not rounded, that gives a duty."""
        reach = min(self.command_gain, 1.0)
        duty = check.numbers("duty", duty, low=-reach, high=reach)
        return check.plain(duty * FULL_COUNTS / self.command_gain)

    @cached_property
    def _pwm(self) -> Pwm:
        codes = float(MODES.index(self.mode)), float(MODELS.index(self.model)), float(self.idle == "brake")
        return Pwm(1.0 / self.pwm_frequency, self.series_resistance, self.diode_drop, *codes)

    def _on(self, link: DCLink | None) -> Self:
        """This bridge on a link, unless it has its own."""
        return replace(self, link=link) if link and not link._ideal and not self.link else self

    def _phases(self, duty: float, coast: bool, voltage: float, emf: float, *load: float) -> tuple[Phase, Phase]:
        """The period at a mean link voltage, into an EMF, a resistance and an inductance."""
        pwm = self._pwm
        if self.link and not self.link._ideal:
            pwm, voltage, emf, _ = stiff_equivalent(pwm, self.link._source, duty, float(coast), voltage, emf, *load)
        return phases(pwm, duty, coast, voltage, emf, *load)

    def declare(self) -> Declaration:
        source = {"source": self.link._source} if self.link and not self.link._ideal else {}
        return Declaration(
            [_pulsed_currents if source else _currents],
            inputs={"duty": "", "coast": "", "link_voltage": "V", "emf": "V", "resistance": "Ω", "inductance": "H"},
            outputs=_OUTPUTS,
            constants={"pwm": self._pwm, **source},
            roles=[roles.Bridge("duty", "current")],
            optional=["coast"],
            gradual=True,
        )

    def _scale_node(self) -> Node:
        scale = Declaration([_requested_duty], inputs={"command": ""}, outputs={"requested_duty": ""}, firmware=True)
        return node_of(scale, self)


def _circuit(
    v_supply: ArrayLike, v_emf: ArrayLike, resistance: ArrayLike, inductance: ArrayLike
) -> tuple[check.Array, ...]:
    return (
        check.numbers("v_supply", v_supply, low=0),
        check.numbers("v_emf", v_emf),
        check.numbers("resistance", resistance, above=0),
        check.numbers("inductance", inductance, above=0),
    )


def _each(function: Callable[..., tuple[float, ...]], count: int, *arguments: check.Array) -> list[Any]:
    """The `count` results of a function of numbers, over broadcast arrays."""
    arrays = np.broadcast_arrays(*arguments)
    rows = list(map(function, *(array.ravel().tolist() for array in arrays)))
    table = np.array(rows, dtype=float).reshape(*arrays[0].shape, count)
    return [check.plain(table[..., k]) for k in range(count)]
