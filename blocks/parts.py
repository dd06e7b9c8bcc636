"""A catalogue of real parts. Each part's ``source`` says where its figures come from.

>>> motor("vex-393").resistance
1.5
"""

from dataclasses import replace as _replace
from typing import Any as _Any

from ._bridge import HBridge
from ._catalogue import fuses as _fuse_catalogue
from ._framework import checks as _checks
from ._fuse import PTCFuse
from ._link import DCLink
from ._motor import DCMotor

__all__ = ["battery", "bridge", "fuse", "motor", "names"]

_VEX_393 = DCMotor.from_datasheet(
    voltage=7.2, free_rpm=110, free_current=0.2, stall_current=4.8, stall_torque=1.67,
    inductance=650e-6, inertia=5e-3, includes_fuse=True,
    source="SmartMotorLib 1.08; stall torque from VEX's datasheet. The inertia is an estimate.",
)  # fmt: skip

_CIM = DCMotor.from_datasheet(
    voltage=12, free_rpm=5310, free_current=2.7, stall_current=133, stall_torque=2.42,
    inductance=59e-6, inertia=8e-5,
    source="WPILib. The inductance is uncertain, and the inertia is an estimate.",
)  # fmt: skip

_CORTEX = HBridge(
    1150, series_resistance=0.3, diode_drop=0.75,
    source="SmartMotorLib 1.08. The series resistance is that of battery, wiring and switches together.",
)  # fmt: skip

_MF_R090_HOLD = {-40: 1.40, -20: 1.22, 0: 1.07, 23: 0.90, 40: 0.73, 50: 0.65, 60: 0.57, 70: 0.49, 85: 0.36}
_MF_R090 = PTCFuse.from_rating(
    hold_current=0.9, test_current=4.5, test_time=7.2, resistance=0.14, reference_temperature=23,
    derating=[(ambient, current / 0.9) for ambient, current in _MF_R090_HOLD.items()],
    source="Bourns MF-R datasheet, rev. AL 05/21: the rated point at 23 °C, and the derating table.",
)  # fmt: skip

_AS_IN_LIBRARY = "has the same hold current and time"


def _vex_fuse(hold: float, resistance: float, current: float, time: float, use: str, library: str) -> PTCFuse:
    """A fuse from its rated point. `use` is what it protects, and `library` how SmartMotorLib models it."""
    source = f"The maker's ratings, as in Chris Siegert's PTC model. It protects {use}. SmartMotorLib 1.08 {library}."
    return PTCFuse.from_rating(
        hold_current=hold, test_current=current, test_time=time, resistance=resistance, source=source
    )


def _vex_battery(resistance: float) -> DCLink:
    return DCLink(7.2, resistance, source="Internal resistance as measured on a VEX 7.2 V pack.")


_CATALOGUE: dict[str, dict[str, _Any]] = {
    "motor": {
        "vex-393": _VEX_393,
        "vex-393-high-speed": _replace(_VEX_393, gear_ratio=1 / 1.6),
        "vex-393-turbo": _replace(_VEX_393, gear_ratio=1 / 2.4),
        "vex-269": DCMotor.from_datasheet(
            voltage=7.2, free_rpm=120, free_current=0.18, stall_current=2.88, stall_torque=0.97,
            inductance=650e-6, inertia=3e-3, includes_fuse=True,
            source="SmartMotorLib 1.08. The stall torque and the inertia are estimates.",
        ),
        "cim": _CIM,
        "cim-warming": _replace(
            _CIM, resistance=0.0817, thermal_resistance=0.364, thermal_time_constant=37.5,
            source="As the CIM, with a winding fitted to VEX Robotics' locked-rotor test at 12 V (model-read).",
        ),
        "pololu-37d-50": DCMotor.from_datasheet(
            voltage=12, free_rpm=200, free_current=0.2, stall_current=5.5, stall_torque=2.06,
            inductance=2e-3, inertia=3e-3,
            source="Pololu 37D datasheet, rev. 1.2. The inductance and the inertia are estimates.",
        ),
    },
    "bridge": {
        "vex-cortex": _CORTEX,
        "vex-mc29": _replace(_CORTEX, command_gain=128 / 90),
        "victor-884": HBridge(120, source="The maker's PWM rate. Diode drop and zero resistance are estimates."),
        "jaguar": HBridge(15625, source="The maker's PWM rate. Diode drop and zero resistance are estimates."),
    },
    "fuse": {
        "HR30-090": _vex_fuse(0.9, 0.14, 4.5, 7.1, "the VEX 393", "holds it at 1.0 A instead"),
        "HR16-075": _vex_fuse(0.75, 0.11, 3.75, 2.0, "the VEX 269", _AS_IN_LIBRARY),
        "HR16-400": _vex_fuse(
            3.0, 0.018, 15.0, 1.7, "a Cortex bank (rated 4 A; lowered to 3 A after tests)", _AS_IN_LIBRARY
        ),
        "miniSMDC075F": _vex_fuse(0.75, 0.11, 8.0, 0.2, "the VEX 3-wire motor", "uses the 269's instead"),
        "MF-R090": _MF_R090,
        "MF-R090-fitted": _replace(
            _MF_R090, hold_current=1.657, time_constant=7.883, temperature_coefficient=9 / 77,
            source="fit_fuse on the datasheet's typical times to trip at 23 °C, as Chris Siegert read them. "
            "A typical part, which holds far more than the 0.9 A that is guaranteed.",
        ),
    },
    "battery": {
        "vex-nimh-3000": _vex_battery(0.079),
        "vex-nimh-2000": _vex_battery(0.24),
        "vex-nicd": _vex_battery(0.117),
    },
}  # fmt: skip


_TYPICAL = "-typical"


def _fitted_fuses() -> dict[str, str]:
    """The part number of each fuse that is fitted to its whole curve, by its name here."""
    return {part + _TYPICAL * (part in _CATALOGUE["fuse"]): part for part in _fuse_catalogue.part_numbers()}


def _find(kind: str, name: str) -> _Any:
    _checks.choice(kind, name, _CATALOGUE[kind])
    return _CATALOGUE[kind][name]


def names(kind: str) -> list[str]:
    """The names of every "motor", "bridge", "fuse" or "battery".

    Parameters
    ----------
    kind : {"motor", "bridge", "fuse", "battery"}

    Returns
    -------
    list of str
    """
    _checks.choice("kind", kind, _CATALOGUE)
    return [*_CATALOGUE[kind], *(_fitted_fuses() if kind == "fuse" else ())]


def motor(name: str) -> DCMotor:
    """A motor, by name.

    Parameters
    ----------
    name : str
        One of ``names("motor")``.

    Returns
    -------
    DCMotor
    """
    return _find("motor", name)


def bridge(name: str) -> HBridge:
    """A motor controller, by name.

    Parameters
    ----------
    name : str
        One of ``names("bridge")``.

    Returns
    -------
    HBridge
    """
    return _find("bridge", name)


def fuse(name: str) -> PTCFuse:
    """A fuse, by name.

    The Bourns MF-R and Littelfuse 2920L parts are fitted to their whole typical curves, never late, and carry their
    ``datasheet``. Each goes by its part number, with or without "-typical". Only the MF-R090 needs that ending:
    "MF-R090" itself is one lag from the rated point.

    Parameters
    ----------
    name : str
        One of ``names("fuse")``.

    Returns
    -------
    PTCFuse

    Examples
    --------
    >>> fuse("MF-R110") == fuse("MF-R110-typical"), len(fuse("MF-R090-typical").lags), len(fuse("MF-R090").lags)
    (True, 4, 1)
    """
    numbers = _fuse_catalogue.part_numbers()
    if isinstance(name, str) and name in _CATALOGUE["fuse"]:
        found, part = _CATALOGUE["fuse"][name], name.removesuffix("-fitted")
        return _replace(found, datasheet=_fuse_catalogue.datasheet(part)) if part in numbers else found
    if isinstance(name, str) and (part := name.removesuffix(_TYPICAL)) in numbers:
        return _fuse_catalogue.fitted(part)
    raise ValueError(
        f"{_checks.unknown('fuse', name, names('fuse'))}. The MF-R and 2920L parts are fitted to their typical curves; "
        "for the MF-R090, that fit is 'MF-R090-typical'. For any other part, use fit_fuse"
    )


def battery(name: str) -> DCLink:
    """A battery, by name. The VEX bridges' series resistance includes one: lower it by this one's.

    Parameters
    ----------
    name : str
        One of ``names("battery")``.

    Returns
    -------
    DCLink
    """
    return _find("battery", name)
