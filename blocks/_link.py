"""The DC link: a source behind a resistance, and a capacitor."""

from dataclasses import dataclass, field

from . import _checks as check
from ._declaration import Declaration, equation
from ._element import Element
from ._pulses import Source

# A resistance that feeds the static bridge map is an algebraic loop, so the voltage behind one is a
# state. Where no capacitor makes it one, it lags by this much: less than an averaged model resolves.
SAG_TIME = 1e-5


@equation("link_voltage")
def _voltage(voltage: float, sag: float) -> float:
    return max(voltage - sag, 0.0)  # the bridges' body diodes keep it from reversing


@equation("d_sag")
def _sag(resistance: float, capacitance: float, sag: float, supply_current: float) -> float:
    return (resistance * supply_current - sag) / max(resistance * capacitance, SAG_TIME)


@equation("d_sag", "d_capacitor_sag")
def _sag_with_esr(
    resistance: float, capacitance: float, esr: float, sag: float, capacitor_sag: float, supply_current: float
) -> tuple[float, float]:
    outward = (resistance * supply_current - capacitor_sag) / (resistance + esr)
    return (capacitor_sag + esr * outward - sag) / SAG_TIME, outward / capacitance


@dataclass(frozen=True)
class DCLink(Element):
    """A source V behind a resistance R, and a capacitor C with its ESR across the bridges' terminals::

        v = V − R·(i − i_C) = v_C − ESR·i_C        C·dv_C/dt = −i_C

    The source takes current back, so regeneration raises v. With R = 0 the link is ideal. These are means over
    a PWM period; what happens within it is the business of each `HBridge`, through its ``link``.

    Input: ``supply_current`` (i, A), unless ideal. Output: ``link_voltage`` (v, V).
    """

    voltage: float  #: V, with no load
    resistance: float = 0.0  #: Ω; count a battery here or in a bridge's `series_resistance`, not in both
    capacitance: float = 0.0  #: F
    esr: float = 0.0  #: Ω
    source: str = field(default="", compare=False, repr=False)  #: where the figures come from

    def __post_init__(self) -> None:
        check.fields(self, "voltage", "resistance", "capacitance", "esr", low=0)
        if self.esr and not self.capacitance:
            raise ValueError(f"esr={self.esr:g} needs a capacitance > 0")

    @property
    def _source(self) -> Source:
        loop = self.resistance + self.esr
        lagging = self.resistance**2 / loop if self.capacitance else 0.0
        return Source(self.resistance - lagging, lagging, loop * self.capacitance)

    def declare(self) -> Declaration:
        outputs = {"link_voltage": "V"}
        if not self.resistance:
            return Declaration([_voltage], outputs=outputs, constants={"sag": 0.0})
        return Declaration(
            [_voltage, _sag_with_esr if self.esr else _sag],
            inputs={"supply_current": "A"},
            outputs=outputs,
            states={"sag": "V", "capacitor_sag": "V"} if self.esr else {"sag": "V"},
            instant=["sag"] if self.esr or self.resistance * self.capacitance < SAG_TIME else [],
        )
