"""Opens a loop at a signal, to give its loop transfer function and its margins.

The signal is cut: its readers get an input u, and the diagram computes an output y for it. Then L = −y/u, so that the
loop closes as 1/(1 + L). All other feedback paths stay closed, so these are loop-at-a-time margins.

See docs/theory/linearization.md, equation (6).
"""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import control
from scipy.sparse.csgraph import connected_components

from ...blocks import roles
from ...blocks._framework import checks as check
from ...systems import Drive, Robot
from ...systems._machine import by_name
from ...systems._simulation import Simulation
from ...systems._wiring import named
from .delays import delay_caveat
from .jacobian import FiniteDifferences, rates_of
from .linear import LinearModel, MixedSampling, channel, linear_model, warn_of_kinks, with_kinks
from .margins import margins_of
from .operating import OperatingPoint


@dataclass(frozen=True, eq=False)
class LimiterLoop:
    """A loop transfer function L, with the sign that closes it as 1/(1 + L), and its margins.

    A margin that no change of its kind can use up is infinite.

    Attributes
    ----------
    model : LinearModel
        L.
    stable : bool
        Whether the closed loop is stable, by its eigenvalues.
    gain_margin, lower_gain_margin : float
        The loop is stable with L multiplied by any factor between these two. `lower_gain_margin` is 0 if no reduction
        of the gain destabilizes the loop. For an unstable loop they are the ends of the nearest stable range, which
        does not include 1; if no gain is stable, `gain_margin` is 0 and `lower_gain_margin` is infinite.
    phase_margin : float
        The least phase shift, lag or lead, that takes L through −1, in degrees. It is negative or 0 if the loop is
        unstable.
    delay_margin : float
        The least added delay that destabilizes the loop, in s, or 0 if it is unstable. A sampled loop is stable with
        any whole number of samples that is shorter.
    disk_margin : float
        The α, from 0 to 2, for which the loop stays stable with L multiplied by (2 + δ)/(2 − δ), for every complex
        δ with ``abs(δ) < α``. That covers changes of gain and phase together. It is 0 if the loop is unstable.
    phase_crossover, gain_crossover : float or None
        The frequencies at which `gain_margin` and `phase_margin` are taken, in rad/s.
    description : str
        The parts and the supply, for a caption.
    caveat : str
        Empty, unless these figures rest on frequencies at which a sensor's delay is only approximated.
    """

    model: LinearModel
    stable: bool
    gain_margin: float
    phase_margin: float
    delay_margin: float
    phase_crossover: float | None
    gain_crossover: float | None
    description: str = field(default="", repr=False)
    lower_gain_margin: float = 0.0
    disk_margin: float = 0.0
    caveat: str = ""

    @property
    def system(self) -> control.StateSpace:
        """L, for python-control's own tools. ``control.margin`` can miss some of its crossovers."""
        return self.model.system

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "disk_margin" not in state:  # stored before there were these two margins
            margins = margins_of(state["model"])
            state |= {"lower_gain_margin": margins.lower_gain_margin, "disk_margin": margins.disk_margin}
        vars(self).update(state)


def limiter_loop(point: OperatingPoint, *, at: str = "duty") -> LimiterLoop:
    """Open the loop at one signal, and measure its margins.

    Parameters
    ----------
    point : OperatingPoint
    at : str
        The signal. At ``"duty"`` the loop holds all that the limiter feeds back: speed, link voltage and, for a
        foldback limiter, temperature. At ``"allowed_current"`` it is the foldback's thermal loop alone, whose gain
        margin is the factor by which the band may be narrowed. Open a controller of yours at its output, such as
        ``"command"``, and a sensor at its reading, such as ``"measured_speed"``. For a `Robot`, give the whole name,
        such as ``"left_duty"``.

    Returns
    -------
    LimiterLoop

    Raises
    ------
    ValueError
        If the diagram does not compute that signal, or if its sampling leaves the loop there with no time-invariant
        model.

    Warns
    -----
    UserWarning
        If the point is at a kink, or if the loop has a `caveat`.
    """
    check.instance("point", point, OperatingPoint)
    check.choice("signal to open the loop at", at, _computed_signals(point._resumed))
    loop = open_loop(point, at)
    loop = replace(loop, model=with_kinks(loop.model, point), description=point._resumed.description)
    warn_of_kinks(loop.model)
    if loop.caveat:
        warnings.warn(loop.caveat, stacklevel=2)
    return loop


def open_loop(point: OperatingPoint, at: str) -> LimiterLoop:
    """The loop at a signal, without its kinks and its description. Raises `MixedSampling`."""
    model = channel(linear_model(point, [at], [at], sampled=_is_sampled_loop(point._resumed, at)), at, at)
    a, b, c, d = model.matrices
    model = replace(model, matrices=(a, b, -c, -d))
    margins = margins_of(model)
    return LimiterLoop(model, **margins._asdict(), caveat=delay_caveat(point._resumed, model, margins))


def feedback_loops(point: OperatingPoint) -> tuple[dict[str, LimiterLoop], dict[str, str]]:
    """The loop at each signal of interest that has one, and the reason for each that cannot be opened."""
    loops, refusals = {}, {}
    for signal in _feedback_signals(point._resumed):
        try:
            loop = open_loop(point, signal)
        except MixedSampling as error:
            refusals[signal] = str(error)
            continue
        if loop.model.states:
            loops[signal] = loop
    return loops, refusals


def _feedback_signals(simulation: Simulation) -> list[str]:
    """Where a designer would open the loops: at each duty, allowed current, sensor and block of the user's."""
    wires = [f"{block}.{bridge.duty}" for block, bridge in simulation.having(roles.Bridge).items()]
    wires += [f"{block}.allowed_current" for block in simulation.having(roles.Limiter)]
    wires += [f"{block}.{sensor.reading}" for block, sensor in simulation.having(roles.Sensor).items()]
    wires += _users_outputs(simulation)
    computed = _computed_signals(simulation)
    return [signal for signal in dict.fromkeys(map(simulation.source, wires)) if signal in computed]


def _users_outputs(simulation: Simulation) -> list[str]:
    """The outputs of the blocks that the user added to a drive or a robot, as ``blocks=``."""
    machine = simulation.system
    if not isinstance(machine, Drive | Robot):
        return []
    holders = {"": machine, **{name: entry.part for name, entry in machine._topology().drives.items()}}
    blocks = {named(owner, name) for owner, holder in holders.items() for name in by_name(holder.blocks)}
    labels = [label for node in simulation._machine_nodes if node.name in blocks for label in node.output_labels]
    return [label for label in labels if label in simulation.units]


def _computed_signals(simulation: Simulation) -> list[str]:
    """The signals that can be cut: all but the diagram's inputs and its constants."""
    computed = {*simulation.computed(held=True), *simulation.computed(held=False)}
    return [signal for signal in simulation.units if simulation.source(signal) in computed]


def _is_sampled_loop(simulation: Simulation, at: str) -> bool:
    """Whether L at a signal is a sampled model, and not a continuous one. Raises `MixedSampling` if it is neither.

    A sampled model takes the signal as constant between samples. That is exact if the signal is so anyway, or if
    only sampled blocks read it. Elsewhere it would add a hold that is not there.
    """
    held, wire = simulation.computed(held=True), simulation.source(at)
    if not held or wire in held:
        return bool(held)

    # A graph of what depends on what, whose nodes are the signal, the held values, and the states.
    states, cut = simulation.free_states, [wire, *held]
    depends_on = FiniteDifferences(simulation, cut + rates_of(states), cut).jacobian(cut + states) != 0
    group_of = connected_components(depends_on, connection="strong")[1]
    on_loop = [k for k, group in enumerate(group_of) if group == group_of[0]]
    if not any(1 <= k < len(cut) for k in on_loop):
        return False
    continuous = [k for k in on_loop if k >= len(cut) and states[k - len(cut)] not in simulation.sampled_states]
    if depends_on[0, continuous].any() and depends_on[continuous, 0].any():
        raise MixedSampling(f"the loop through {at!r} is sampled, so it can be opened only at a sampled signal")
    return True


def weakest_first(loops: dict[str, LimiterLoop]) -> dict[str, LimiterLoop]:
    """The loops in order of `weakness`. Equal ones, which are one path opened at several places, keep their order."""
    return dict(sorted(loops.items(), key=lambda item: weakness(item[1])))


def weakness(loop: LimiterLoop) -> float:
    """A figure to rank loops by, lowest for the weakest: the disk margin, or minus how far the gain is from stable."""
    if loop.stable:
        return round(loop.disk_margin, 5)
    return round(min(loop.gain_margin, 1 / max(loop.lower_gain_margin, 1.0)) - 1, 5)
