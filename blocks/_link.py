"""The DC link: a source behind a resistance, and a capacitor."""

from dataclasses import dataclass, field

from ._framework import checks as check
from ._framework.declaration import NO_LIMIT, Declaration, equation
from ._framework.element import Element
from ._physics.link_pulses import LinkConstants

# A resistance that feeds the static bridge map is an algebraic loop, so the voltage behind one is a
# state. Where no capacitor makes it one, it lags by this much: less than an averaged model resolves.
SAG_TIME = 1e-5
_KINK = "the diode begins to block"


@equation("link_voltage")
def _voltage(voltage: float, sag: float) -> float:
    return max(voltage - sag, 0.0)  # the bridges' body diodes keep it from reversing


@equation("d_sag", kink=_KINK)
def _sag(resistance: float, capacitance: float, diode: float, sag: float, supply_current: float) -> float:
    rate = (resistance * supply_current - sag) / max(resistance * capacitance, SAG_TIME)
    return min(rate, supply_current / capacitance) if diode else rate


@equation("d_sag", "d_capacitor_sag", kink=_KINK)
def _sag_with_esr(
    resistance: float,
    capacitance: float,
    esr: float,
    diode: float,
    sag: float,
    capacitor_sag: float,
    supply_current: float,
) -> tuple[float, float]:
    outward = (resistance * supply_current - capacitor_sag) / (resistance + esr)
    if diode:
        outward = min(outward, supply_current)
    return (capacitor_sag + esr * outward - sag) / SAG_TIME, outward / capacitance


@dataclass(frozen=True)
class DCLink(Element):
    """A source V behind a resistance R, and a capacitor C with its ESR across the bridges' terminals::

        v = V − R·(i − i_C) = v_C − ESR·i_C        C·dv_C/dt = −i_C

    The source takes current back, so with R = 0 the link is ideal. Behind a `diode` it does not, i − i_C ≥ 0, and
    braking charges the capacitor. These are means over a PWM period; what happens within it is the business of each
    `HBridge`, through its ``link``.

    Input: ``supply_current`` (i, A), unless ideal. Output: ``link_voltage`` (v, V).
    """

    voltage: float = field(metadata={"unit": "V"})  #: V, with no load
    #: Ω; count a battery here or in a bridge's `series_resistance`, not in both
    resistance: float = field(default=0.0, metadata={"unit": "Ω"})
    capacitance: float = field(default=0.0, metadata={"unit": "F"})  #: F
    esr: float = field(default=0.0, metadata={"unit": "Ω"})  #: Ω
    source: str = field(default="", compare=False, repr=False)  #: where the figures come from
    diode: bool = False  #: whether the source takes no current back, as a bench supply; take its drop off `voltage`

    def __post_init__(self) -> None:
        check.fields(self, "voltage", "resistance", "capacitance", "esr", low=0)
        if self.esr and not self.capacitance:
            raise ValueError(f"esr={self.esr:g} needs a capacitance > 0")
        check.instance("diode", self.diode, bool)
        if self.diode and not self.capacitance:
            raise ValueError("a link with diode=True needs a capacitance > 0, to take the current of braking")

    @property
    def _ideal(self) -> bool:
        return not (self.resistance or self.diode)

    @property
    def _source(self) -> LinkConstants:
        return LinkConstants(self.resistance, self.capacitance, self.esr, self.voltage if self.diode else NO_LIMIT)

    def declare(self) -> Declaration:
        outputs = {"link_voltage": "V"}
        if self._ideal:
            return Declaration([_voltage], outputs=outputs, constants={"sag": 0.0})
        quick = self.resistance * self.capacitance < SAG_TIME and not self.diode
        return Declaration(
            [_voltage, _sag_with_esr if self.esr else _sag],
            inputs={"supply_current": "A"},
            outputs=outputs,
            states={"sag": "V", "capacitor_sag": "V"} if self.esr else {"sag": "V"},
            instant=["sag"] if self.esr or quick else [],
        )
