"""The averaged H-bridge. Its map from duty to current is in `_physics.pwm`, and in docs/theory/bridge_map.md."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from . import roles
from ._framework import checks as check
from ._framework import units
from ._framework.declaration import Declaration, equation
from ._framework.element import Element, depends_only_on_fields
from ._framework.node import Node, node_of
from ._link import DCLink
from ._physics.link_pulses import LinkConstants, stiff_equivalent
from ._physics.pwm import MODELS, MODES, Phase, Pwm, averages, block_averages, phases

FULL_COUNTS = 127  # the full command of a VEX or FRC controller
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
    """The duty that a command asks for."""
    return min(max(command_gain * command, -1.0), 1.0)


@dataclass(frozen=True)
class BridgeCurrents:
    """Currents over one PWM period, in A: floats, or arrays of the arguments' common shape.

    Attributes
    ----------
    mean : float or ndarray
        The motor current's mean, which makes the torque.
    rms : float or ndarray
        The motor current's RMS value, which heats the fuse.
    minimum, maximum : float or ndarray
        The motor current's extremes.
    supply : float or ndarray
        The supply current's mean, which is negative in regeneration.
    supply_rms : float or ndarray
        The supply current's RMS value.
    conduction : float or ndarray
        The fraction of the period in which current flows. Under 1, conduction is discontinuous.
    """

    mean: Any
    rms: Any
    minimum: Any
    maximum: Any
    supply: Any
    supply_rms: Any
    conduction: Any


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

    Parameters
    ----------
    pwm_frequency : float
        1/T, in Hz.
    series_resistance : float
        Rs, the resistance in the supply lead, in Ω.
    diode_drop : float
        Vd, the forward drop of one diode, in V.
    mode : {"asynchronous", "synchronous", "antiphase", "fast-decay"}
        What happens in the off phase: the current freewheels through a diode, the motor is shorted, the supply is
        reversed (locked antiphase), or every switch opens and the current returns to the supply through two diodes.
    idle : {"coast", "brake"}
        What an asynchronous or fast-decay bridge does at zero duty.
    model : {"exact", "single-lambda", "rectangular", "triangular"}
        The exact map, or an approximation: one λ for both phases (SmartMotorLib's), the limit λ → ∞, or λ → 0.
    command_gain : float
        The duty for each unit of command. A drive clips the product at ±1.
    source : str
        Where the figures come from.
    link : DCLink, optional
        The link whose resistance, capacitance and ESR the pulses meet. By default it is the drive's own, and outside a
        drive the supply is stiff.
    """

    _noun = "bridge"

    pwm_frequency: float = field(metadata={"unit": "Hz", "caption": True})
    series_resistance: float = field(default=0.0, metadata={"unit": "Ω", "caption": True})
    diode_drop: float = field(default=0.75, metadata={"unit": "V"})
    mode: Literal["asynchronous", "synchronous", "antiphase", "fast-decay"] = field(
        default="asynchronous", metadata={"caption": True}
    )
    idle: Literal["coast", "brake"] = "coast"
    model: Literal["exact", "single-lambda", "rectangular", "triangular"] = field(
        default="exact", metadata={"caption": True}
    )
    command_gain: float = 1.0
    source: str = field(default="", compare=False, repr=False)
    link: DCLink | None = None

    def __post_init__(self) -> None:
        check.fields(self, "pwm_frequency", "command_gain", above=0)
        check.fields(self, "series_resistance", "diode_drop", low=0)
        units.warn_of_wrong_unit(self, "diode_drop", units.HIGHEST_DIODE_DROP)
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
        """The currents at an operating point. The arguments broadcast.

        Parameters
        ----------
        duty : array_like
            From −1 to 1.
        v_supply, v_emf : array_like
            The link's mean voltage and the motor's back-EMF, in V.
        resistance, inductance : array_like
            The motor's, in Ω and H.

        Returns
        -------
        BridgeCurrents

        Examples
        --------
        >>> currents = HBridge(1000).currents(0.5, v_supply=12.0, v_emf=0.0, resistance=2.0, inductance=1e-3)
        >>> print(f"{currents.mean:.2f} A mean, {currents.rms:.2f} A RMS")
        2.81 A mean, 2.95 A RMS
        """

        def at(duty: float, *circuit: float) -> tuple[float, ...]:
            on, off = self._phases(duty, False, *circuit)
            mean, rms, supply, supply_rms = averages(on, off)
            minimum, maximum = sorted((on.start, off.start))
            conduction = on.length + off.length if rms else 0.0
            return mean, rms, minimum, maximum, supply, supply_rms, conduction

        duty = check.numbers("duty", duty, low=-1, high=1)
        circuit = _checked_circuit(v_supply, v_emf, resistance, inductance)
        return BridgeCurrents(*_broadcast(at, len(fields(BridgeCurrents)), duty, *circuit))

    def duty_for(
        self,
        current: ArrayLike,
        v_supply: ArrayLike,
        v_emf: ArrayLike,
        resistance: ArrayLike,
        inductance: ArrayLike,
    ) -> Any:
        """The duty that gives a mean current: the inverse of `currents`. The arguments broadcast.

        Parameters
        ----------
        current : array_like
            The motor's mean current, in A.
        v_supply, v_emf, resistance, inductance : array_like
            As for `currents`.

        Returns
        -------
        float or ndarray
            The duty, from −1 to 1.

        Raises
        ------
        ValueError
            If no duty gives that current.
        """
        current = check.numbers("current", current)
        circuit = _checked_circuit(v_supply, v_emf, resistance, inductance)
        return check.plain(np.vectorize(self._duty_for, otypes=[float])(current, *circuit))

    def _duty_for(self, current: float, voltage: float, emf: float, resistance: float, inductance: float) -> float:
        def excess(duty: float) -> float:
            return averages(*self._phases(duty, False, voltage, emf, resistance, inductance)).mean - current

        if excess(0.0) == 0.0:
            return 0.0
        low, high = excess(-1.0), excess(1.0)
        tolerance = 1e-9 * (high - low) + 1e-12
        if low > tolerance or high < -tolerance:
            reach = f"between {low + current:g} and {high + current:g} A"
            raise ValueError(f"current must be {reach} at this voltage and EMF, got {current:g}")
        if low >= 0:
            return -1.0
        if high <= 0:
            return 1.0
        duty: Any = brentq(excess, -1, 1, xtol=1e-15)
        if abs(excess(duty)) > tolerance:
            raise ValueError(
                f"no duty gives current={current:g} A at v_emf={emf:g} V: "
                "the current jumps past it as the duty leaves zero"
            )
        return duty

    def duty_from_counts(self, counts: ArrayLike) -> Any:
        """The duty for a controller's command.

        Parameters
        ----------
        counts : array_like
            The command, from −127 to 127.

        Returns
        -------
        float or ndarray
            The duty, from −1 to 1.
        """
        command = check.numbers("counts", counts, low=-FULL_COUNTS, high=FULL_COUNTS) / FULL_COUNTS
        return check.plain(np.vectorize(_requested_duty, otypes=[float])(self.command_gain, command))

    def counts_from_duty(self, duty: ArrayLike) -> Any:
        """The controller's command that gives a duty.

        Parameters
        ----------
        duty : array_like
            From −1 to 1, or less if `command_gain` is under 1.

        Returns
        -------
        float or ndarray
            The command, on the scale of ±127 and not rounded.
        """
        reach = min(self.command_gain, 1.0)
        duty = check.numbers("duty", duty, low=-reach, high=reach)
        return check.plain(duty * FULL_COUNTS / self.command_gain)

    @cached_property
    def _pwm(self) -> Pwm:
        return Pwm(
            period=1.0 / self.pwm_frequency,
            series_resistance=self.series_resistance,
            diode_drop=self.diode_drop,
            mode=float(MODES.index(self.mode)),
            model=float(MODELS.index(self.model)),
            brakes=float(self.idle == "brake"),
        )

    def _on(self, link: DCLink | None) -> Self:
        """This bridge on a link, unless it has its own."""
        return replace(self, link=link) if link and not link._ideal and not self.link else self

    def _phases(self, duty: float, coast: bool, voltage: float, emf: float, *load: float) -> tuple[Phase, Phase]:
        """The on and off phases at a mean link voltage. `load` is the resistance and the inductance."""
        pwm = self._pwm
        if self.link and not self.link._ideal:
            pwm, voltage, emf, _ = stiff_equivalent(pwm, self.link._source, duty, float(coast), voltage, emf, *load)
        return phases(pwm, duty, coast, voltage, emf, *load)

    @depends_only_on_fields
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
        """The block that turns a command into a requested duty, ahead of the limiter."""
        scale = Declaration(
            [_requested_duty],
            inputs={"command": ""},
            outputs={"requested_duty": ""},
            roles=[roles.CommandScale("command", "requested_duty", "command_gain")],
            firmware=True,
        )
        return node_of(scale, self)


def _checked_circuit(
    v_supply: ArrayLike, v_emf: ArrayLike, resistance: ArrayLike, inductance: ArrayLike
) -> tuple[check.Array, ...]:
    return (
        check.numbers("v_supply", v_supply, low=0),
        check.numbers("v_emf", v_emf),
        check.numbers("resistance", resistance, above=0),
        check.numbers("inductance", inductance, above=0),
    )


def _broadcast(function: Callable[..., tuple[float, ...]], count: int, *arguments: check.Array) -> list[Any]:
    """The `count` results of a function of numbers, over broadcast arrays."""
    arrays = np.broadcast_arrays(*arguments)
    rows = list(map(function, *(array.ravel().tolist() for array in arrays)))
    table = np.array(rows, dtype=float).reshape(*arrays[0].shape, count)
    return [check.plain(table[..., k]) for k in range(count)]
