"""The torque budget: how much torque each uncertainty and each precaution costs a tuning.

Every figure is the torque of a separate tuning, in which some of the *causes* are taken away: the margin, each range of
the tolerances, ``any_driver``, and sampling. The steps put the causes back one after another. What a cause costs
depends on which others are already there, so each is also taken away alone from the final tuning, to show the gain.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from ...blocks._framework.notebook import html_table
from ...systems import Drive, Robot
from ...systems._describe import describe
from ...systems._parameters import with_parameters
from .._runs.box import AMBIENT, Point, Quantity, ToleranceBox
from .._runs.cases import nominal_cases
from .._runs.parallel import Workers, progress_bar
from .optimum import stall_optimum
from .progress import Progress
from .request import Request
from .result import Tuning
from .solve import solve

OPTIMUM, KNOWN_PART, SAMPLING, REQUIREMENTS = "physical optimum", "this limiter, known part", "sampling", "requirements"

# These are choices.
_MIN_GAIN = 0.01  # the least relative gain that is worth advice; the search itself is good to about this
_COSTLY_SAMPLING = 0.1  # the fraction of the torque from which the upper-bounding monitor is suggested

_MEASURE_THE_FUSE = "measure two trip times of your part, and give them to Tolerances.from_datasheet(trips=...)"
_REMEDIES = {
    "margin": "a smaller margin gains torque, but leaves less room for what the model does not know",
    "ambient": 'measure the ambient, with sensors={"ambient": Sensor()}',
    "hold_current": _MEASURE_THE_FUSE,
    "time_constant": _MEASURE_THE_FUSE,
    "any_driver": "without it, the tuning would be safe only in your scenarios",
    SAMPLING: "shorten the monitor's sample_time",
    REQUIREMENTS: "ease the requirements, the stability margins or the objective",
}


@dataclass(frozen=True, eq=False)
class Budget:
    """What each uncertainty and each precaution costs a tuning. Print it for a table, or draw it with `plot_budget`.

    Attributes
    ----------
    torques : dict
        The torque in N·m after each step, in order, and measured as `Tuning.torque` is. Each step adds one cause, and
        the last is the tuning itself. Where it is known, the first is the ``"physical optimum"``. Then come the
        limiter on a known part, ``"margin"``, ``"ambient"``, each other tolerance by its name, ``"any_driver"``,
        ``"sampling"`` and ``"requirements"``, as far as they apply.
    torques_without : dict
        For each cause, the torque in N·m with that cause alone taken away. Those of the other causes are without the
        requirements too.
    advice : tuple of str
        Sentences on what to change.
    description : str
        The system's parts and supply, for a caption.
    """

    torques: dict[str, float]
    torques_without: dict[str, float]
    advice: tuple[str, ...] = field(default=(), repr=False)
    description: str = field(default="", repr=False)

    @property
    def factors(self) -> dict[str, float]:
        """The torque after each step but the first, over that before it. Their product is the last over the first."""
        return {name: after / before for (_, before), (name, after) in pairwise(self.torques.items())}

    @property
    def gains(self) -> dict[str, float]:
        """For each cause, the fraction by which the torque rises if that cause alone is taken away."""
        final = list(self.torques.values())[-1]
        unconstrained = self.torques_without.get(REQUIREMENTS, final)
        return {
            name: torque / (final if name == REQUIREMENTS else unconstrained) - 1
            for name, torque in self.torques_without.items()
        }

    @property
    def best_change(self) -> str | None:
        """The cause whose removal gains the most torque, or None if none gains 1 %."""
        gains = {name: gain for name, gain in self.gains.items() if gain >= _MIN_GAIN}
        return max(gains, key=gains.__getitem__, default=None)

    def __str__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip() for name, *cells in table
        ]
        return "\n".join([*lines, *self.advice])

    def _repr_html_(self) -> str:
        header, *rows = self._table()
        return "\n".join([html_table(rows, header, "Torque budget"), html_table([line] for line in self.advice)])

    def _table(self) -> list[tuple[str, ...]]:
        """The header, and then a row for each step."""
        first, factors, gains = next(iter(self.torques.values())), self.factors, self.gains
        rows = [("step", "torque (N·m)", "factor", "left", "gain if removed")]
        for name, torque in self.torques.items():
            factor = f"{factors[name]:.2f}" if name in factors else ""
            gain = f"{round(100 * gains[name]):+d} %" if name in gains else ""
            rows.append((name, f"{torque:#.3g}", factor, f"{100 * torque / first:.0f} %", gain))
        return rows


class _Cause(NamedTuple):
    """Something that may cost torque."""

    name: str
    remove: Callable[[Request[Any]], Request[Any]]


def make_budget(tuning: Tuning[Any], stored: Mapping[str, Any], executor: Executor | None, progress: bool) -> Budget:
    """The budget of a tuning, from what `Request.for_storage` kept of its arguments."""
    torque = tuning.torque
    if torque <= 0:
        raise ValueError(f"a budget needs a tuning that delivers torque in its scenarios, got {torque:.3g} N·m")
    request: Request[Any] = Request(**stored["arguments"])  # without the requirements
    frozen = request.system.freeze_monitor()
    box = ToleranceBox.of(request.tolerances, frozen)
    causes = _causes(request, box)

    # Each tuning goes by the causes that it is without.
    steps = {KNOWN_PART: tuple(causes)} | {cause.name: tuple(causes[k + 1 :]) for k, cause in enumerate(causes)}
    alone = {cause.name: (cause,) for cause in causes}
    torque_of: dict[tuple[_Cause, ...], float] = {} if stored["has_requirements"] else {(): torque}
    needed = [removed for removed in dict.fromkeys([*steps.values(), *alone.values()]) if removed not in torque_of]
    bar = progress_bar(progress, "budget", total=len(needed), unit="tuning")
    with bar, Workers(request.system, executor) as workers, Progress(workers, shown=False) as silent:
        for removed in needed:
            eased = request
            for cause in removed:
                eased = cause.remove(eased)
            torque_of[removed] = solve(eased, silent).tuning.torque
            bar.update()

    optimum = stall_optimum(frozen, nominal_cases(request.scenarios, box.typical()))
    torques = {} if optimum is None else {OPTIMUM: optimum}
    torques |= {name: torque_of[removed] for name, removed in steps.items()}
    torques_without = {name: torque_of[removed] for name, removed in alone.items()}
    if stored["has_requirements"]:
        torques[REQUIREMENTS], torques_without[REQUIREMENTS] = torque, torque_of[()]
    budget = Budget(torques, torques_without, description=describe(tuning.system))
    return replace(budget, advice=tuple(_advice(budget, request)))


def _causes(request: Request[Any], box: ToleranceBox) -> list[_Cause]:
    """Those that apply to a request, in the order of the steps."""
    causes = [_Cause("margin", partial(replace, margin=0.0))] if request.margin else []
    for quantity in sorted(box.sides, key=lambda quantity: quantity != AMBIENT):
        causes.append(_Cause(quantity.name, partial(_with_known, quantity, box.typical())))
    if request.any_driver:
        causes.append(_Cause("any_driver", partial(replace, any_driver=False)))
    if _is_sampled(request.system):
        with suppress(ValueError):  # some monitors have no continuous form, and then every step is sampled
            if not _is_sampled(_with_continuous_monitors(request).system):
                causes.append(_Cause(SAMPLING, _with_continuous_monitors))
    return causes


def _with_known(quantity: Quantity, typical: Point, request: Request[Any]) -> Request[Any]:
    """Without one range: the quantity is known to be typical or, if it has no typical value, nominal."""
    tolerances, name = request.tolerances, quantity.name
    if "." in name:
        kind = "factors" if quantity.is_factor else "values"
        change: dict[str, Any] = {
            kind: {path: ends for path, ends in getattr(tolerances, kind).items() if path != name}
        }
    else:
        change = {name: (typical[quantity], typical[quantity]) if quantity in typical else None}
    return replace(request, tolerances=replace(tolerances, **change))


def _is_sampled(system: Drive | Robot) -> bool:
    owners = system.freeze_monitor()._topology().fused.values()
    return any(owner.part.limiter and owner.part.monitor.sample_time for owner in owners)


def _with_continuous_monitors(request: Request[Any]) -> Request[Any]:
    """With continuous monitors and sensors. The sensors lose their noise and rounding, which belong to samples."""
    topology = request.system._topology()
    changes: dict[str, Any] = {}
    for owner in topology.fused.values():
        changes[owner.prefix + "monitor.sample_time"] = None
        if getattr(owner.part.monitor, "upper_bound", False):
            changes[owner.prefix + "monitor.upper_bound"] = False
    for drive in topology.drives.values():
        for signal, sensor in drive.part.sensors.items():
            changes[f"{drive.prefix}sensors.{signal}"] = replace(sensor, sample_time=None, noise=0.0, resolution=0.0)
    return replace(request, system=with_parameters(request.system, changes))


def _upper_bound_advice(request: Request[Any]) -> str:
    """The suggestion of the upper-bounding monitor, with the reason if it could not be proved for this system."""
    drives = request.system._topology().drives.values()
    changes = {drive.prefix + "monitor.upper_bound": True for drive in drives if drive.part.limiter}
    try:
        obstacles = replace(request, system=with_parameters(request.system, changes)).doubts()
    except ValueError as refusal:
        obstacles = (str(refusal),)
    advice = "Monitor(upper_bound=True) accounts for what can happen between samples"
    if obstacles:
        return f"{advice}, but here {', and '.join(obstacles)}. A shorter sample_time helps in any case."
    return f"{advice}, so try it."


def _advice(budget: Budget, request: Request[Any]) -> list[str]:
    system = request.system.freeze_monitor()
    owners = system._topology().fused.values()
    remedies = dict(_REMEDIES)
    if all("ambient" in drive.part.sensors for drive in system._topology().drives.values()):
        remedies["ambient"] = "narrow its range, since it is measured already"
    if best := budget.best_change:
        remedy = remedies.get(best, "narrow that range, by measuring it or by choosing closer parts")
        lines = [f"The largest gain, {100 * budget.gains[best]:.0f} %, is from removing {best!r}: {remedy}."]
    else:
        lines = [f"No single change gains {100 * _MIN_GAIN:g} %."]
    sampling_cost = 1 - budget.factors.get(SAMPLING, 1.0)
    if sampling_cost > _COSTLY_SAMPLING and not any(getattr(one.part.monitor, "upper_bound", False) for one in owners):
        lines.append(f"Sampling costs {100 * sampling_cost:.0f} % of the torque. {_upper_bound_advice(request)}")
    if OPTIMUM not in budget.torques:
        lines.append("The physical optimum is known only for steady stalls of a lone drive with constant resistances.")
    return lines
