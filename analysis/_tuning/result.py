"""`Tuning`, the result of `tune`."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ...blocks import Element, PTCFuse
from ...blocks._framework.frozen_dict import FrozenDict
from ...blocks._framework.notebook import html_table
from ...systems import Drive, Robot

M = TypeVar("M", bound=Drive | Robot, covariant=True)

if TYPE_CHECKING:
    from .budget import Budget

    @dataclass(frozen=True)
    class Limiter(Element):
        """What a type checker knows of a tuned limiter. Its kind is the user's choice, but its settings are numbers."""

        safe_current: float

        def __getattr__(self, name: str) -> float: ...

else:
    Limiter = Element

NOT_PROVED = "safe in these scenarios; worst_case() tells whether some other driver can trip a fuse"


@dataclass(frozen=True, eq=False)
class Tuning(Generic[M]):
    """A tuned system, with figures from the simulations that verified it.

    Attributes
    ----------
    system : Drive or Robot
        The system that was given, with the tuned limiters in it.
    limiters : dict
        Those limiters, by the name of their drive or bank. A lone drive's name is "".
    margin : float
        The least thermal margin in any case, in K.
    binding : str
        The fuse and the case that have that margin.
    switch_rate : float
        The most engagements per second in any case.
    torque : float
        The torque in the commanded direction with nominal parts, in N·m: its mean over time and over the scenarios.
    torque_kept : float
        `torque` as a fraction of that with no limiter and with fuses that never trip.
    unprotected : tuple of float
        The steady commands, of 40 from 1 down to 0.05, at which a stall would trip a fuse in the binding case.
    motion_kept : float or None
        The travel in the commanded direction, as a fraction like `torque_kept`. None if nothing moves in the scenarios.
    standing : tuple of str
        Where a load stands still, with nominal parts, although it moved with no limiter.
    proved : bool
        Whether `margin` is a bound for any driver.
    assumed : dict
        By name, the fuse that a monitor must assume, where `tune` chose one: for a trip-time limiter against any
        driver, and for a monitor that measures the ambient. `system` has it, and the limiter is not safe without it.
    full_torque_time : float or None
        The seconds for which a stall at full command, from cold and with nominal parts, keeps its full torque. That is
        until a limiter first engages, and is infinite if none does. None in a tuning that an older version stored.
    timed_out : bool
        Whether the time limit ended the search. The tuning is verified all the same, but a better one may exist.
    gain_margin, phase_margin : float or None
        If `tune` was given either of these: the least factor by which a loop's gain may rise or fall, and the least
        phase margin in degrees, in any case. They are infinite if no feedback path is active.
    oscillation : str
        The case in which a limiter without a latch was found to oscillate, or "".
    """

    system: M = field(repr=False)
    limiters: dict[str, Limiter]
    margin: float
    binding: str
    switch_rate: float
    torque: float
    torque_kept: float
    unprotected: tuple[float, ...]
    motion_kept: float | None = None
    standing: tuple[str, ...] = ()
    proved: bool = False
    assumed: Mapping[str, PTCFuse] = FrozenDict()
    _drivers: str = field(default="", repr=False)  # what is known of inputs other than the scenarios
    full_torque_time: float | None = None
    timed_out: bool = False
    gain_margin: float | None = None
    phase_margin: float | None = None
    oscillation: str = ""
    _request: Mapping[str, Any] | None = field(default=None, repr=False)  # what `budget` needs of `tune`'s arguments

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format version 2 stored the arguments for finding that sentence, and cached it once it had been printed.
        sentence = state.pop("_outlook", NOT_PROVED)
        if not isinstance(state.get("_drivers", ""), str):
            proof = f"no driver can trip a fuse: {state['margin']:.2f} K is proved"
            state["_drivers"] = proof if state["proved"] and sentence == NOT_PROVED else sentence
        vars(self).update(state)

    @property
    def limiter(self) -> Limiter:
        """The tuned limiter. If `assumed` is not empty, it is safe only with the monitor in `system`.

        Raises ValueError if a robot has several that differ.
        """
        if len(set(self.limiters.values())) > 1:
            raise ValueError(f"there are limiters for {', '.join(self.limiters)}: use .limiters or .system")
        return next(iter(self.limiters.values()))

    def budget(self, *, executor: Executor | None = None, progress: bool = True) -> "Budget":
        """Find what the margin, each tolerance, ``any_driver`` and sampling cost in torque.

        This tunes again about twice for each of those, so it takes several times as long as the tuning did.

        Parameters
        ----------
        executor, progress
            As for `sweep`.

        Returns
        -------
        Budget

        Raises
        ------
        ValueError
            If the tuning delivers no torque, or was stored by a version that did not keep the arguments of `tune`.
        """
        from .budget import make_budget  # only now, since a budget is made of tunings

        if self._request is None:
            raise ValueError("this tuning was stored without the arguments that a budget needs; call tune again")
        return make_budget(self, self._request, executor, progress)

    def __str__(self) -> str:
        settings = [f"{owner}: {text}" if owner else text for owner, text in self._settings()]
        return "\n".join([*settings, *(line for _, _, line in self._figures())])

    def _repr_html_(self) -> str:
        settings = [(owner or "setting", text) for owner, text in self._settings()]
        return html_table([*settings, *((name, value) for name, value, _ in self._figures())], caption="Tuning")

    def _settings(self) -> list[tuple[str, str]]:
        """What goes into the firmware, with the names of the drives or banks to which it applies."""
        rows = []
        for limiter in dict.fromkeys(self.limiters.values()):
            owners = ", ".join(owner for owner, own in self.limiters.items() if own == limiter)
            values = ", ".join(
                f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value!r}"
                for name, value in vars(limiter).items()
            )
            rows.append((owners, f"{type(limiter).__name__}({values})"))
        for owner, fuse in self.assumed.items():
            values = f"hold_current={fuse.hold_current:.6g}, time_constant={fuse.time_constant:.6g}"
            rows.append((owner, f"the monitor must assume {values}"))
        return rows

    def _figures(self) -> list[tuple[str, str, str]]:
        """Each figure's name and value for a table, and its line for plain text."""
        rows = []

        def add(name: str, value: str, line: str = "{name} {value}") -> None:
            rows.append((name, value, line.format(name=name, value=value)))

        add("margin", f"{self.margin:.2f} K, set by {self.binding}")
        add("torque", f"{self.torque:.3g} N·m, {100 * self.torque_kept:.1f} % of that with no fuse to protect")
        if self.full_torque_time == math.inf:
            add("full torque", "for ever in a stall")
        elif self.full_torque_time is not None:
            add("full torque", f"for {round(self.full_torque_time, 3):.3g} s in a stall from cold")
        if self.motion_kept is not None:
            add("motion", f"{100 * self.motion_kept:.1f} % of that with no fuse to protect")
        elif self._drivers:  # format version 1 has neither
            add("motion", "nothing moves in these scenarios", "no motion to keep: {value}")
        if self.gain_margin == self.phase_margin == math.inf:
            add("stability margins", "unbounded, since no loop's gain can make it unstable")
        elif self.gain_margin is not None:
            add("stability margins", f"{self.gain_margin:.3g} in gain and {self.phase_margin:.3g}° in phase, at least")
        if self.timed_out:
            add("warning", "the time limit ended the search, so a better tuning may exist", "{name}: {value}")
        for text in filter(None, [self.oscillation, *self.standing]):
            add("warning", text, "{name}: {value}")
        add("switching", f"at most {self.switch_rate:.2g} engagements a second", "{value}")
        if self._drivers:
            add("other drivers", self._drivers, "{value}")
        return rows
