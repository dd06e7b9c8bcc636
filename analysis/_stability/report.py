"""The whole stability analysis of a drive or a robot, in one call."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ...blocks._framework import checks as check
from ...systems import Drive, Robot, Run, Scenario, SimulationError, simulate
from ...systems._wiring import named
from .assessment import doubt_about
from .cycle import LimitCycle
from .equilibrium import NoOperatingPoint
from .linear import LinearModel, MixedSampling, channel, linear_model, with_kinks
from .long_run import LongRun, long_run
from .loop import LimiterLoop, feedback_loops, open_loop, weakest_first, weakness
from .mismatch import ErrorMargin, error_margin
from .operating import OperatingPoint, operating_point
from .report_text import as_html, as_text, but_winds_up
from .saved import noise_free
from .step import StepAboutCycle, StepAboutPoint, StepExperiment, StepResponse

# The sizes of step that are tried in turn, as fractions of an input's range, until the linear response is this close.
_STEP_FRACTIONS = (0.02, 0.002)
_CLOSE = 0.05
_TEMPERATURE_RANGE = 100.0  # K

# How much of a step is simulated as it really is. These are a matter of speed, and the manual states them.
_STEP_SAMPLES = 2000
_STEP_CYCLES = 16
_MANY_STATES = 16  # from which a cycle is slow to simulate, and a third as many are


@dataclass(frozen=True, eq=False, repr=False)
class StabilityReport:
    """What `stability_report` found. Print it, show it in a notebook, or give it to `plot_report`.

    Attributes
    ----------
    drive : str
        The drive of a robot that it follows.
    verdict : str
        What the loop does in the long run, in a line.
    run : Run
        The scenario itself.
    points : dict
        For "released" and "limiting", the `OperatingPoint`, which may be virtual, or a phrase that says why there is
        none.
    models : dict of str to LinearModel
        The closed loop at each of those points.
    cycle : LimitCycle or None
        The limiter's cycle or another sustained oscillation. It is None if a fuse trips.
    loops : dict of str to LimiterLoop
        Every feedback path, the weakest first, by the signal at which it is opened: each duty, allowed current, sensor
        reading, and output of a block of yours. They are taken at the equilibrium. If there is none, each is taken in
        the mode in which it is weaker.
    loop, released_loop : LimiterLoop or None
        The loop at the duty, or else at the command, while limiting and while released. The second is None unless a
        block of yours, such as a speed controller, closes it.
    errors : dict of str to ErrorMargin
        For the monitor's "ke" and "resistance".
    steps : list of StepResponse
        About the cycle or the equilibrium. If there is neither, they are about the last mode of `points`.
    notes : tuple of str
        What could not be analysed, and why.
    """

    drive: str
    verdict: str
    run: Run
    points: dict[str, OperatingPoint | str]
    models: dict[str, LinearModel]
    cycle: LimitCycle | None
    loop: LimiterLoop | None
    errors: dict[str, ErrorMargin]
    steps: list[StepResponse]
    notes: tuple[str, ...] = ()
    released_loop: LimiterLoop | None = None
    loops: dict[str, LimiterLoop] = field(default_factory=dict)
    _loop_modes: dict[str, str] = field(default_factory=dict)  # the mode in which each of `loops` is taken

    def __str__(self) -> str:
        return as_text(self)

    def __repr__(self) -> str:
        return f"<StabilityReport: {self.verdict}>"

    def _repr_html_(self) -> str:
        return as_html(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "loops" not in state:  # stored before there was more than one loop for each mode
            by_mode = {"released": state.get("released_loop"), "limiting": state["loop"]}
            state["loops"], state["_loop_modes"] = _weakest_of_modes(
                {mode: {loop.model.inputs[0]: loop} for mode, loop in by_mode.items() if loop and loop.model.states}
            )
        vars(self).update(state)


def stability_report(system: Drive | Robot, scenario: Scenario, *, drive: str = "") -> StabilityReport:
    """Operating points, poles, cycle, margins and step responses under the scenario's last inputs.

    The scenario is simulated as it is. All that follows it is of the loop without sensor noise or rounding.

    Parameters
    ----------
    system : Drive or Robot
    scenario : Scenario
    drive : str
        For a `Robot`, the name of the drive to follow. "Limiting" then means that every limiter is engaged.

    Returns
    -------
    StabilityReport

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, TemperatureLimiter, parts
    >>> from ptcdrive.systems import scenarios
    >>> hardware = parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2)
    >>> stability_report(Drive(*hardware, TemperatureLimiter(90.0, 80.0, 0.5)), scenarios.stall()).verdict
    'the limiter cycles every 24.86 s'
    """
    check.instance("system", system, Drive, Robot)
    system._topology().drive(drive)
    run = simulate(system, scenario)
    outcome = LongRun("trips", run.trip_time) if run.summary.tripped else long_run(noise_free(system, scenario))
    points = _points_by_mode(system, scenario)
    found = {mode: point for mode, point in points.items() if isinstance(point, OperatingPoint)}
    # The equilibrium that counts is the one that the run came to, or else any at which the loop could rest.
    equilibrium = outcome.point or next((point for point in reversed(found.values()) if point._rests), None)
    limiter_cycles = bool(outcome.cycle and outcome.cycle._saved)

    notes: list[str] = []
    try:
        models = {mode: _closed_loop(point, drive) for mode, point in found.items()}
    except MixedSampling as error:
        models, found = {}, {}
        notes.append(f"No poles or margins: {error}")

    at_duty = {mode: _loop_at_duty(point, drive, run.description) for mode, point in found.items()}
    analysed = {_mode_of(equilibrium): equilibrium} if equilibrium and found and not limiter_cycles else found
    loops, loop_modes = _weakest_of_modes(_loops_by_mode(analysed, run.description, notes))
    limiting_loop, released_loop = at_duty.get("limiting"), at_duty.get("released")
    errors = _error_margins(system, scenario, drive) if limiting_loop and limiting_loop.model.states else {}

    steps = []
    if outcome.cycle and limiter_cycles:
        cycles = _STEP_CYCLES if len(outcome.cycle.multipliers) < _MANY_STATES else _STEP_CYCLES // 3
        steps = _steps(StepAboutCycle(outcome.cycle, cycles), system, scenario, drive)
    elif analysed and linear_model(point := list(analysed.values())[-1]).verdict != "unstable":
        steps = _steps(StepAboutPoint(point, _STEP_SAMPLES), system, scenario, drive)

    verdict = _verdict(outcome, equilibrium, loops)
    released_loop = released_loop if released_loop and released_loop.model.states else None
    return StabilityReport(
        drive=drive,
        verdict=verdict,
        run=run,
        points=points,
        models=models,
        cycle=outcome.cycle,
        loop=limiting_loop,
        errors=errors,
        steps=steps,
        notes=tuple(notes),
        released_loop=released_loop,
        loops=loops,
        _loop_modes=loop_modes,
    )


def _mode_of(point: OperatingPoint) -> str:
    return "limiting" if point.limiting else "released"


def _points_by_mode(system: Drive | Robot, scenario: Scenario) -> dict[str, OperatingPoint | str]:
    has_limiter = bool(noise_free(system, scenario).limiters)
    points: dict[str, OperatingPoint | str] = {}
    for mode in ("released", "limiting") if has_limiter else ("released",):
        try:
            points[mode] = operating_point(system, scenario, limiting=mode == "limiting", virtual=True)
        except NoOperatingPoint as error:
            points[mode] = str(error)
    return points


def _closed_loop(point: OperatingPoint, drive: str) -> LinearModel:
    """The model for a mode's poles. Its input is the command, if that is free, so that its kinks include saturation."""
    inputs = [label for label in point._resumed.smooth_inputs if label == named(drive, "command")]
    return with_kinks(linear_model(point, inputs), point)


def _loop_at_duty(point: OperatingPoint, drive: str, description: str) -> LimiterLoop | None:
    """The loop at the duty or, where that cannot be opened, at the command."""
    for signal in (named(drive, "duty"), named(drive, "command")):
        if signal not in point._resumed.inputs:
            with suppress(MixedSampling):
                return replace(open_loop(point, signal), description=description)
    return None


def _loops_by_mode(
    points: dict[str, OperatingPoint], description: str, notes: list[str]
) -> dict[str, dict[str, LimiterLoop]]:
    """Every feedback path at each point. Caveats, and why any cannot be opened, are added to `notes`."""
    by_mode = {}
    for mode, point in points.items():
        loops, refusals = feedback_loops(point)
        by_mode[mode] = {signal: replace(loop, description=description) for signal, loop in loops.items()}
        notes += [f"No margins at {signal} while {mode}: {reason}" for signal, reason in refusals.items()]
        notes += [f"At {signal} while {mode}, {loop.caveat}" for signal, loop in loops.items() if loop.caveat]
    return by_mode


def _weakest_of_modes(by_mode: dict[str, dict[str, LimiterLoop]]) -> tuple[dict[str, LimiterLoop], dict[str, str]]:
    """For each signal, the loop of the mode in which it is weakest; and that mode."""
    loops, modes = {}, {}
    for mode, own in by_mode.items():
        for signal, loop in own.items():
            if signal not in loops or weakness(loop) < weakness(loops[signal]):
                loops[signal], modes[signal] = loop, mode
    return weakest_first(loops), modes


def _error_margins(system: Drive | Robot, scenario: Scenario, drive: str) -> dict[str, ErrorMargin]:
    try:
        return {name: error_margin(system, scenario, name, drive=drive) for name in ("ke", "resistance")}
    except NoOperatingPoint:  # the limit does not act, or the loop is lost with no error at all
        return {}


def _verdict(outcome: LongRun, equilibrium: OperatingPoint | None, loops: dict[str, LimiterLoop]) -> str:
    """What the loop comes to, and what its linear model says of that, in a line."""
    cycle = outcome.cycle
    if cycle and cycle._saved:
        clauses = [f"the limiter cycles every {cycle.period:.4g} s{but_winds_up(cycle.winding)}"]
        clauses += ["that cycle is unstable"] if cycle._repels else []
        clauses += [f"within it, the loop at {signal} is unstable" for signal in loops if not loops[signal].stable][:1]
        return "; ".join(clauses)

    try:
        local = linear_model(equilibrium).verdict if equilibrium else None
    except MixedSampling:
        local = None
    fault = ""
    if equilibrium and local in ("unstable", "marginal"):
        fault = f"its equilibrium, {_mode_of(equilibrium)}, is {local}{but_winds_up(equilibrium.winding)}"
        signal, weakest = next(iter(loops.items()), ("", None))
        if weakest and not weakest.stable and 0 < weakest.gain_margin < 1:
            fault += f", with a gain margin of {weakest.gain_margin:.3g} at {signal}"

    if outcome.kind == "trips":
        fate = "a fuse trips" if outcome.trip_time is None else f"a fuse trips, at {outcome.trip_time:.4g} s"
        return f"{fate}; {fault}" if fault else fate
    if outcome.kind == "irregular":
        return "the limiters keep switching, with no single period"
    if cycle:
        fate = f"it oscillates, with a period of {cycle.period:.4g} s"
        if local == "stable":
            return f"{fate}, though its equilibrium is stable to small deviations"
        return f"{fault}; {fate}" if fault else fate
    if fault:
        return fault
    if not outcome.point:
        return "it does not come to rest"
    if local is None:
        return "no fuse trips, and no limiter cycles"
    if doubt := doubt_about(loops.values()):
        return f"its model settles, {_mode_of(outcome.point)}, but {doubt}"
    return f"it settles, {_mode_of(outcome.point)}{but_winds_up(outcome.point.winding)}"


def _steps(experiment: StepExperiment, system: Drive | Robot, scenario: Scenario, drive: str) -> list[StepResponse]:
    """The responses of the main signals to each main input, without those that are zero or never settle."""
    shaft = system._topology().drives[drive].shaft
    inputs = [named(drive, "command"), *scenario.inputs, named(shaft, "load_torque"), "ambient"]
    inputs = [label for label in dict.fromkeys(inputs) if label in experiment.inputs]
    if isinstance(experiment, StepAboutCycle):
        outputs = [named(drive, "torque"), "period", "peak_temperature"]
    else:
        outputs = [named(drive, "current"), named(shaft, "speed"), named(drive, "fuse_temperature")]
    outputs = [name for name in outputs if name in experiment.levels]

    model = experiment.model(inputs, outputs)
    steps = []
    for input in inputs:
        channels = [channel(model, input, output) for output in outputs]
        channels = [one for one in channels if experiment.figures(one).settling_time is not None]
        if channels:
            steps += _small_step(experiment, channels, _input_range(experiment, system, drive, input))
    return steps


def _small_step(experiment: StepExperiment, channels: list[LinearModel], input_range: float) -> list[StepResponse]:
    """The responses to the largest of a few steps at which linear and simulated agree, or else to the smallest."""
    steps = []
    for fraction in _STEP_FRACTIONS:
        with suppress(SimulationError):  # so large a step ends the cycle, or leaves the loop chattering
            steps = experiment.responses(channels, size=float(f"{fraction * input_range:.1g}"))
            if all(step.mismatch <= _CLOSE for step in steps):
                break
    return steps


def _input_range(experiment: StepExperiment, system: Drive | Robot, drive: str, input: str) -> float:
    """The range of an input, with the sign of its step: a command or a reference falls, and a load or ambient rises."""
    topology = system._topology()
    level = experiment.level_of(input)
    if input == named(drive, "command"):
        return -1.0 if level > 0 else 1.0
    if input == named(topology.drives[drive].shaft, "load_torque"):
        voltage = experiment.levels[topology.drives[drive].supply_signal]
        motors = [topology.drives[name].part.motor for name in topology.shaft_of(drive).drives]
        stall_torque = sum(motor._geared_kt * voltage / motor.resistance for motor in motors)
        return -stall_torque if experiment.levels[named(drive, "current")] < 0 else stall_torque
    return _TEMPERATURE_RANGE if experiment.units[input] == "°C" else -level or 1.0
