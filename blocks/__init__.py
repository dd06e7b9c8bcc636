"""The elements of a drive. Each is a frozen dataclass whose ``block()`` is a python-control system."""

from . import parts, roles
from ._bank import BankMonitor
from ._bridge import BridgeCurrents, HBridge
from ._clamp import DutyClamp
from ._datasheet import FuseDatasheet
from ._framework.declaration import Declaration, Switch, equation
from ._framework.element import Element
from ._framework.pickles import publish as _publish
from ._fuse import PTCFuse
from ._limiters import CurrentLimiter, FoldbackLimiter, TemperatureLimiter, TripTimeLimiter
from ._link import DCLink
from ._monitor import Monitor
from ._motor import DCMotor
from ._sensor import Sensor
from ._slew import SlewLimiter

__all__ = [
    "BankMonitor",
    "BridgeCurrents",
    "CurrentLimiter",
    "DCLink",
    "DCMotor",
    "Declaration",
    "DutyClamp",
    "Element",
    "FoldbackLimiter",
    "FuseDatasheet",
    "HBridge",
    "Monitor",
    "PTCFuse",
    "Sensor",
    "SlewLimiter",
    "Switch",
    "TemperatureLimiter",
    "TripTimeLimiter",
    "equation",
    "parts",
    "roles",
]

_publish(__name__)
