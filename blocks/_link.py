"""The DC link: a source behind a resistance, and a capacitor.

The states are *sags*: volts below the source's no-load voltage, so that the zero state is a charged link.
"""

from dataclasses import dataclass, field

from ._framework import checks as check
from ._framework import units
from ._framework.declaration import NO_LIMIT, Declaration, equation
from ._framework.element import Element, depends_only_on_fields
from ._physics.link_pulses import LinkConstants

# A resistance that feeds the static bridge map is an algebraic loop, so the voltage behind one is a
# state. Where no capacitor makes it one, it lags by this much, chosen to be less than an averaged model resolves.
SAG_TIME = 1e-5  # s
_KINK = "the diode begins to block"


@equation("link_voltage")
def _voltage(voltage: float, sag: float) -> float:
    return max(voltage - sag, 0.0)  # the bridges' body diodes keep it from reversing


@equation("d_sag", kink=_KINK)
def _sag(resistance: float, capacitance: float, diode: float, sag: float, supply_current: float) -> float:
    """With no ESR, the link's voltage is the capacitor's."""
    rate = (resistance * supply_current - sag) / max(resistance * capacitance, SAG_TIME)
    if diode:  # the source's current, supply_current − C·rate, cannot be negative
        return min(rate, supply_current / capacitance)
    return rate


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
    """With ESR, the link's voltage is the capacitor's less the drop across that, and follows within `SAG_TIME`."""
    capacitor_current = (resistance * supply_current - capacitor_sag) / (resistance + esr)  # positive in discharge
    if diode:
        capacitor_current = min(capacitor_current, supply_current)
    return (capacitor_sag + esr * capacitor_current - sag) / SAG_TIME, capacitor_current / capacitance


@dataclass(frozen=True)
class DCLink(Element):
    """A source V behind a resistance R, and a capacitor C with its ESR across the bridges' terminals::

        v = V − R·(i − i_C) = v_C − ESR·i_C        C·dv_C/dt = −i_C

    The source takes current back, so with R = 0 the link is ideal. Behind a `diode` it does not, i − i_C ≥ 0, and
    braking charges the capacitor. These are means over a PWM period; each `HBridge` accounts for the dips within a
    period, through its ``link``.

    Input: ``supply_current`` (i, A), unless ideal. Output: ``link_voltage`` (v, V).

    Parameters
    ----------
    voltage : float
        V, the source's voltage with no load, in V.
    resistance : float
        R, in Ω. Count a battery's resistance here or in a bridge's `series_resistance`, not in both.
    capacitance : float
        C, in F.
    esr : float
        The capacitor's equivalent series resistance, in Ω.
    source : str
        Where the figures come from.
    diode : bool
        Whether the source takes no current back, as with a bench supply. Subtract the diode's drop from `voltage`.
    """

    _noun = "supply"

    voltage: float = field(metadata={"unit": "V", "caption": "title"})
    resistance: float = field(default=0.0, metadata={"unit": "Ω", "caption": True})
    capacitance: float = field(default=0.0, metadata={"unit": "F", "caption": True})
    esr: float = field(default=0.0, metadata={"unit": "Ω"})
    source: str = field(default="", compare=False, repr=False)
    diode: bool = field(default=False, metadata={"caption": True})

    def __post_init__(self) -> None:
        check.fields(self, "voltage", "resistance", "capacitance", "esr", low=0)
        units.warn_of_wrong_unit(self, "voltage", units.HIGHEST_SUPPLY)
        if self.esr and not self.capacitance:
            raise ValueError(f"esr={self.esr:g} needs a capacitance > 0")
        check.instance("diode", self.diode, bool)
        if self.diode and not self.capacitance:
            raise ValueError("a link with diode=True needs a capacitance > 0, to take the current of braking")

    @property
    def _ideal(self) -> bool:
        """Whether the voltage is the same at any current."""
        return not (self.resistance or self.diode)

    @property
    def _source(self) -> LinkConstants:
        blocks_above = self.voltage if self.diode else NO_LIMIT
        return LinkConstants(self.resistance, self.capacitance, self.esr, blocks_above)

    @depends_only_on_fields
    def declare(self) -> Declaration:
        outputs = {"link_voltage": "V"}
        if self._ideal:
            return Declaration([_voltage], outputs=outputs, constants={"sag": 0.0})
        negligible_capacitor = self.resistance * self.capacitance < SAG_TIME and not self.diode
        return Declaration(
            [_voltage, _sag_with_esr if self.esr else _sag],
            inputs={"supply_current": "A"},
            outputs=outputs,
            states={"sag": "V", "capacitor_sag": "V"} if self.esr else {"sag": "V"},
            instant=["sag"] if self.esr or negligible_capacitor else [],
        )
