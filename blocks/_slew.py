"""The slew-rate limit on the command."""

from dataclasses import dataclass, field

from . import roles
from ._framework import checks as check
from ._framework.declaration import Declaration, equation
from ._framework.element import Element, depends_only_on_fields

_ARRIVAL_TIME = 1e-4  # s; rounds the ramp's end, so that the rate is continuous. Chosen to be negligible.


def slewed_after(rate: float, fault: float, slewed_command: float, command: float, dt: float) -> float:
    """The slewed command, dt later. A fault stops the motor, so the ramp then starts again from rest."""
    if fault > 0.5:
        return 0.0
    return min(max(command, slewed_command - rate * dt), slewed_command + rate * dt)


@equation("d_slewed_command", exact_step=slewed_after)
def slew_rate(rate: float, fault: float, slewed_command: float, command: float) -> float:
    if fault > 0.5:
        return -slewed_command / _ARRIVAL_TIME
    return min(max((command - slewed_command) / _ARRIVAL_TIME, -rate), rate)


@dataclass(frozen=True)
class SlewLimiter(Element):
    """Follows the command no faster than `rate`::

        dy/dt = clip((command − y)/0.1 ms, −rate, rate)

    Input: ``command``. Output: ``slewed_command`` (y).

    Parameters
    ----------
    rate : float
        The largest change of command in a second. A rate of 5 goes from rest to full in 0.2 s.
    """

    rate: float = field(metadata={"unit": "1/s"})

    def __post_init__(self) -> None:
        check.fields(self, "rate", above=0)

    @depends_only_on_fields
    def declare(self) -> Declaration:
        slewed = {"slewed_command": ""}
        return Declaration(
            [slew_rate],
            inputs={"command": ""},
            outputs=slewed,
            states=slewed,
            constants={"fault": 0.0},
            roles=[roles.Guarded("fault")],
            firmware=True,
        )
