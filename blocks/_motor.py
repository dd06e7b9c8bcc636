"""The brushed DC motor, with its gears and shaft."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

from . import _checks as check
from . import roles
from ._declaration import Declaration, equation
from ._element import Element
from ._node import node_of
from ._shaft import Shaft, checked_stops, mechanics

@equation("emf")
def _emf(ke: float, speed: float) -> float:
    return ke * speed


@equation("torque")
def _torque(kt: float, current: float) -> float:
    return kt * current


@equation("resistance")
def _resistance(own_resistance: float, added_resistance: float) -> float:
    return own_resistance + added_resistance


@equation("delivered_torque")
def _delivered(command: float, torque: float) -> float:
    return torque if command > 0.0 else -torque if command < 0.0 else 0.0


@dataclass(frozen=True)
class DCMotor(Element):
    """A brushed DC motor behind lossless gears of ratio n, with ω the output shaft's speed::

        (n²·J + J_load)·dω/dt = n·Kt·i − n·τ_dry·sign(ω) − n²·b·ω − load_torque
        e = n·Ke·ω

    At rest, dry friction holds the shaft against any smaller torque. While ``locked`` is 1, ω = 0.
    One of the `stops` halts it without a bounce (the event ``stop``), and holds it until the torque pulls it
    away (``leave``).

    Inputs: ``current`` (A), ``load_torque`` (N·m, against positive speed), ``locked``,
    and a fuse's ``fuse_resistance`` or, with `includes_fuse`, its ``resistance_rise`` (Ω).
    Outputs: ``speed`` (rad/s), ``torque`` (n·Kt·i, N·m), ``emf`` (V), ``resistance`` (Ω), ``inductance`` (H),
    and with `stops`, ``position`` (rad) and ``at_stop``.
    """

    resistance: float  #: Ω, at the terminals
    inductance: float  #: H
    ke: float  #: V·s/rad
    kt: float  #: N·m/A
    inertia: float  #: J, kg·m²
    dry_friction: float = 0.0  #: τ_dry, N·m
    viscous_friction: float = 0.0  #: b, N·m·s/rad
    gear_ratio: float = 1.0  #: n, motor turns per output turn
    load_inertia: float = 0.0  #: J_load, kg·m², on the output shaft
    #: whether `resistance` was measured through the drive's fuse, cold; if so only its rise is added
    includes_fuse: bool = False
    source: str = field(default="", compare=False, repr=False)  #: where the figures come from
    #: the lowest and the highest position of the output shaft, in rad from where it starts. Either may be infinite,
    #: so ``(-inf, inf)`` gives the position alone.
    stops: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check.fields(self, "resistance", "inductance", "ke", "kt", "inertia", "gear_ratio", above=0)
        check.fields(self, "dry_friction", "viscous_friction", "load_inertia", low=0)
        check.instance("includes_fuse", self.includes_fuse, bool)
        object.__setattr__(self, "stops", checked_stops(self.stops))

    @classmethod
    def from_datasheet(
        cls,
        *,
        voltage: float,
        free_rpm: float,
        free_current: float,
        stall_current: float,
        stall_torque: float,
        inductance: float,
        inertia: float,
        **others: Any,
    ) -> Self:
        """The motor that meets both ends of a datasheet's curve. `others` are further fields."""
        free_current = check.number("free_current", free_current, low=0)
        stall_current = check.number("stall_current", stall_current, above=free_current)
        resistance = check.number("voltage", voltage, above=0) / stall_current
        free_speed = check.number("free_rpm", free_rpm, above=0) * math.pi / 30
        ke = (voltage - free_current * resistance) / free_speed
        kt = check.number("stall_torque", stall_torque, above=0) / (stall_current - free_current)
        return cls(resistance, inductance, ke, kt, inertia, dry_friction=kt * free_current, **others)

    @property
    def _shaft(self) -> Shaft:
        n = self.gear_ratio
        return Shaft(n * n * self.inertia + self.load_inertia, n * self.dry_friction, n * n * self.viscous_friction)

    def declare(self) -> Declaration:
        added = "resistance_rise" if self.includes_fuse else "fuse_resistance"
        shaft = mechanics(self._shaft, self.stops)
        return Declaration(
            [*shaft.equations, _emf, _torque, (_resistance, {"added_resistance": added})],
            inputs={"current": "A", **shaft.inputs, added: "Ω"},
            outputs={**shaft.outputs, "torque": "N·m", "emf": "V", "resistance": "Ω", "inductance": "H"},
            states=shaft.states,
            constants={
                "ke": self.gear_ratio * self.ke,
                "kt": self.gear_ratio * self.kt,
                "own_resistance": self.resistance,
                **shaft.constants,
            },
            switch=shaft.switch,
            roles=[roles.Motor("torque", "current"), *shaft.roles],
            optional=[*shaft.optional, added],
            hidden=["inductance"],
        )


METER = node_of(
    Declaration(
        [_delivered],
        inputs={"command": "", "torque": "N·m"},
        outputs={"delivered_torque": "N·m"},
        roles=[roles.Meter("torque", "delivered_torque")],
    )
)
