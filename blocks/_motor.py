"""The brushed DC motor, with its gears and shaft.

The winding's current is not a state: the bridge computes it from the back-EMF, resistance and inductance that this
block outputs. The mechanics are in `_physics.shaft`.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Self

from . import roles
from ._framework import checks as check
from ._framework.declaration import ROOM, Declaration, combine, equation
from ._framework.element import Element, depends_only_on_fields
from ._framework.node import node_of
from ._physics.shaft import ShaftConstants, checked_stops, mechanics

# Over the resistance at 25 °C. An arbitrary floor, since copper's straight line would reach zero near −230 °C.
_MIN_RELATIVE_RESISTANCE = 0.1


@equation("emf")
def _emf(ke: float, speed: float) -> float:
    return ke * speed


@equation("torque")
def _torque(kt: float, current: float) -> float:
    return kt * current


@equation("resistance")
def _resistance(own_resistance: float, added_resistance: float) -> float:
    return own_resistance + added_resistance


@equation("winding_temperature")
def _winding_temperature(winding_rise: float) -> float:
    return ROOM + winding_rise


@equation("winding_resistance", "resistance")
def _warm_resistance(
    own_resistance: float,
    temperature_coefficient: float,
    winding_rise: float,
    fuse_resistance: float,
    added_resistance: float,
) -> tuple[float, float]:
    """The resistance of the copper alone, and of the whole circuit with the fuse."""
    included_fuse = max(fuse_resistance - added_resistance, 0.0)  # the cold fuse within `own_resistance`, if any
    warming = max(1.0 + temperature_coefficient * winding_rise, _MIN_RELATIVE_RESISTANCE)
    copper = (own_resistance - included_fuse) * warming
    return copper, copper + included_fuse + added_resistance


@equation("d_winding_rise")
def _warming(
    thermal_resistance: float,
    thermal_time_constant: float,
    winding_resistance: float,
    winding_temperature: float,
    current_rms: float,
    ambient: float,
) -> float:
    heating = thermal_resistance * current_rms * current_rms * winding_resistance
    return (heating - winding_temperature + ambient) / thermal_time_constant


@equation("delivered_torque")
def _delivered(command: float, torque: float) -> float:
    """The torque in the commanded direction."""
    if command > 0.0:
        return torque
    return -torque if command < 0.0 else 0.0


@dataclass(frozen=True)
class DCMotor(Element):
    """A brushed DC motor behind lossless gears of ratio n, with ω the output shaft's speed::

        (n²·J + J_load)·dω/dt = n·Kt·i − n·τ_dry·sign(ω) − n²·b·ω − load_torque
        e = n·Ke·ω

    At rest, dry friction holds the shaft against any smaller torque. While ``locked`` is 1, ω = 0.
    One of the `stops` halts it without a bounce (the event ``stop``), and holds it until the torque pulls it
    away (``leave``).

    With a `thermal_resistance`, the winding starts at the ambient temperature and warms::

        R = R_25·(1 + α·(T_w − 25))        τ_w·dT_w/dt = R_th·I_rms²·R − (T_w − T_amb)

    Inputs: ``current`` (A), ``load_torque`` (N·m, against positive speed), ``locked``,
    and a fuse's ``fuse_resistance`` or, with `includes_fuse`, its ``resistance_rise`` (Ω).
    Outputs: ``speed`` (rad/s), ``torque`` (n·Kt·i, N·m), ``emf`` (V), ``resistance`` (Ω), ``inductance`` (H),
    and with `stops`, ``position`` (rad) and ``at_stop``.
    A winding that warms also takes ``current_rms`` (A) and ``ambient``, and gives ``winding_temperature`` (°C).

    Parameters
    ----------
    resistance : float
        R_25, the resistance at the terminals at 25 °C, in Ω.
    inductance : float
        The winding's inductance, in H.
    ke : float
        Ke, the back-EMF constant ahead of the gears, in V·s/rad.
    kt : float
        Kt, the torque constant ahead of the gears, in N·m/A.
    inertia : float
        J, the rotor's inertia, in kg·m².
    dry_friction : float
        τ_dry, the rotor's Coulomb friction, in N·m.
    viscous_friction : float
        b, the rotor's viscous friction, in N·m·s/rad.
    gear_ratio : float
        n, the motor's turns for each turn of the output shaft.
    load_inertia : float
        J_load, the inertia on the output shaft, in kg·m².
    includes_fuse : bool
        Whether `resistance` was measured through the drive's fuse, cold. If so, only the fuse's rise is added to it.
    source : str
        Where the figures come from.
    stops : (float, float), optional
        The lowest and the highest position of the output shaft, in rad from where it starts. Either may be infinite,
        so ``(-inf, inf)`` gives the position alone.
    thermal_resistance : float, optional
        R_th, from the winding to the air, in K/W. Without it the winding does not warm.
    thermal_time_constant : float, optional
        τ_w, the winding's thermal time constant, in s.
    temperature_coefficient : float
        α at 25 °C, in 1/K, of a winding that warms. The default is copper's.
    """

    _noun = "motor"

    resistance: float = field(metadata={"unit": "Ω", "caption": True})
    inductance: float = field(metadata={"unit": "H"})
    ke: float = field(metadata={"unit": "V·s/rad"})
    kt: float = field(metadata={"unit": "N·m/A", "caption": True})
    inertia: float = field(metadata={"unit": "kg·m²"})
    dry_friction: float = field(default=0.0, metadata={"unit": "N·m"})
    viscous_friction: float = field(default=0.0, metadata={"unit": "N·m·s/rad", "caption": True})
    gear_ratio: float = field(default=1.0, metadata={"caption": True})
    load_inertia: float = field(default=0.0, metadata={"unit": "kg·m²", "caption": True})
    includes_fuse: bool = False
    source: str = field(default="", compare=False, repr=False)
    stops: tuple[float, float] | None = field(default=None, metadata={"unit": "rad", "caption": True})
    thermal_resistance: float | None = field(default=None, metadata={"unit": "K/W", "caption": True})
    thermal_time_constant: float | None = field(default=None, metadata={"unit": "s"})
    temperature_coefficient: float = field(default=0.00393, metadata={"unit": "1/K"})

    def __post_init__(self) -> None:
        check.fields(self, "resistance", "inductance", "ke", "kt", "inertia", "gear_ratio", above=0)
        check.fields(self, "dry_friction", "viscous_friction", "load_inertia", low=0)
        check.instance("includes_fuse", self.includes_fuse, bool)
        object.__setattr__(self, "stops", checked_stops(self.stops))
        check.fields(self, "temperature_coefficient", low=0, high=0.1)
        if (self.thermal_resistance is None) != (self.thermal_time_constant is None):
            raise ValueError("a winding that warms needs both thermal_resistance and thermal_time_constant")
        if self.thermal_resistance is not None:
            check.fields(self, "thermal_resistance", low=0)
            check.fields(self, "thermal_time_constant", above=0)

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
        """The motor that meets both ends of a datasheet's curve. The no-load current is taken as dry friction.

        Parameters
        ----------
        voltage : float
            The voltage of the datasheet's curve, in V.
        free_rpm : float
            The speed with no load, in revolutions per minute.
        free_current, stall_current : float
            The current with no load and at stall, in A.
        stall_torque : float
            The torque at stall, in N·m.
        inductance, inertia, **others
            Further fields of the motor.

        Returns
        -------
        DCMotor
            With R = V/i_stall, Ke = (V − i_free·R)/ω_free and Kt = τ_stall/(i_stall − i_free).

        Examples
        --------
        >>> motor = DCMotor.from_datasheet(
        ...     voltage=12, free_rpm=200, free_current=0.2, stall_current=6.0, stall_torque=2.0,
        ...     inductance=2e-3, inertia=3e-3,
        ... )
        >>> motor.resistance, round(motor.ke, 3), round(motor.kt, 3)
        (2.0, 0.554, 0.345)
        """
        free_current = check.number("free_current", free_current, low=0)
        stall_current = check.number("stall_current", stall_current, above=free_current)
        resistance = check.number("voltage", voltage, above=0) / stall_current
        free_speed = check.number("free_rpm", free_rpm, above=0) * math.pi / 30
        ke = (voltage - free_current * resistance) / free_speed
        kt = check.number("stall_torque", stall_torque, above=0) / (stall_current - free_current)
        return cls(resistance, inductance, ke, kt, inertia, dry_friction=kt * free_current, **others)

    @property
    def _geared_ke(self) -> float:
        """n·Ke: the back-EMF in V for each rad/s of the output shaft."""
        return self.gear_ratio * self.ke

    @property
    def _geared_kt(self) -> float:
        """n·Kt: the torque in N·m at the output shaft for each ampere."""
        return self.gear_ratio * self.kt

    def _winding_resistance(self, fuse_resistance: float) -> float:
        """The motor's own resistance in Ω at 25 °C, without a fuse whose cold resistance is `fuse_resistance`."""
        return self.resistance - fuse_resistance if self.includes_fuse else self.resistance

    def _cold_resistance(self, fuse_resistance: float, winding_temperature: float = ROOM) -> float:
        """The resistance in Ω of the motor and its cold fuse in series, with the fuse counted once.

        `winding_temperature`, in °C, matters only for a winding that has a thermal model.
        """
        added = 0.0 if self.includes_fuse else fuse_resistance
        if self.thermal_resistance is None:
            return self.resistance + added
        rise = winding_temperature - ROOM
        _, total = _warm_resistance(self.resistance, self.temperature_coefficient, rise, fuse_resistance, added)
        return total

    @property
    def _shaft(self) -> ShaftConstants:
        """The mechanical constants, referred to the output shaft."""
        n = self.gear_ratio
        return ShaftConstants(
            inertia=n * n * self.inertia + self.load_inertia,
            dry_friction=n * self.dry_friction,
            viscous_friction=n * n * self.viscous_friction,
        )

    def _winding(self) -> Declaration:
        """The part of the declaration that gives the ``resistance`` of the motor and its fuse in series."""
        added = "resistance_rise" if self.includes_fuse else "fuse_resistance"
        if self.thermal_time_constant is None:
            return Declaration([(_resistance, {"added_resistance": added})], inputs={added: "Ω"}, optional=[added])
        fuse = {added: "Ω", "fuse_resistance": "Ω"}
        return Declaration(
            [_winding_temperature, (_warm_resistance, {"added_resistance": added}), _warming],
            inputs={**fuse, "current_rms": "A", "ambient": "°C"},
            outputs={"winding_temperature": "°C"},
            states={"winding_rise": "K"},
            roles=[roles.Thermal("winding_temperature", {"winding_rise": 1.0}, self.thermal_time_constant, given=())],
            optional=fuse,
        )

    @depends_only_on_fields
    def declare(self) -> Declaration:
        current = Declaration([], inputs={"current": "A"}, roles=[roles.Motor("torque", "current")])
        conversion = Declaration(
            [_emf, _torque],
            outputs={"torque": "N·m", "emf": "V", "resistance": "Ω", "inductance": "H"},
            constants={"ke": self._geared_ke, "kt": self._geared_kt, "own_resistance": self.resistance},
            hidden=["inductance"],
        )
        return combine(current, mechanics(self._shaft, self.stops), conversion, self._winding())


# The block whose output a summary averages, as the torque that a drive delivers.
METER = node_of(
    Declaration(
        [_delivered],
        inputs={"command": "", "torque": "N·m"},
        outputs={"delivered_torque": "N·m"},
        roles=[roles.Meter("torque", "delivered_torque")],
    )
)
