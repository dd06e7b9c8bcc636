"""Where pickles of format version 1 look for the results' classes."""

import sys

from . import _firmware
from ._firmware.smartmotor import SmartMotorConstants

_MODULES = (
    "capacitor characteristics cycle fit linear loop mismatch operating report ripple step sweep table tolerances "
    "tune tuner"
)

sys.modules.update({f"{__package__}._{name}": sys.modules[str(__package__)] for name in _MODULES.split()})
_firmware.__dict__["SmartMotorConstants"] = SmartMotorConstants
