"""The whole stability analysis of a loop, in one call."""

import math
from contextlib import suppress
from dataclasses import dataclass

from ...systems import Drive, Robot, Run, Scenario, SimulationError, simulate
from ...systems._parameters import parameter
from ...systems._simulation import Simulation
from ...systems._wiring import named
from .._runs.parameters import drive_path
from .._runs.steady_state import join_summaries, run_to_steady_state
from .cycle import LimitCycle, limit_cycle
from .linear import LinearModel, Pole, Unlike, between
from .loop import LimiterLoop, open_loop
from .mismatch import ErrorMargin, error_margin
from .operating import NoOperatingPoint, OperatingPoint, operating_point, winds_up
from .step import StepResponse, telling_steps

_MOST_POLES = 12  # that are printed for a mode


@dataclass(frozen=True, eq=False, repr=False)
class StabilityReport:
    """What `stability_report` found. Print it, or give it to `plot_report`."""

    drive: str  #: which drive of a robot it follows
    verdict: str  #: what the loop does in the long run, in a line
    run: Run  #: the scenario itself
    #: for "released" and "limiting", the equilibrium, which may be virtual, or why it has none
    points: dict[str, OperatingPoint | str]
    models: dict[str, LinearModel]  #: the closed loop at each of those
    cycle: LimitCycle | None  #: None too if a fuse trips
    #: while limiting; opened at the duty or, if only that is sampled, at the command
    loop: LimiterLoop | None
    errors: dict[str, ErrorMargin]  #: for the monitor's "ke" and "resistance"
    steps: list[StepResponse]  #: where the loop rests or, if nowhere, in the last mode of `points`
    notes: tuple[str, ...] = ()  #: what could not be analysed, and why
    #: likewise, while released; None unless a block of yours, such as a speed controller, closes it
    released_loop: LimiterLoop | None = None

    def __str__(self) -> str:
        lines = [f"Verdict: {self.verdict}.", *(f"{note}." for note in self.notes)]
        for mode, point in self.points.items():
            if isinstance(point, str):
                lines.append(f"{mode.capitalize()}: no operating point; {point}.")
                continue
            if not (model := self.models.get(mode)):
                continue
            current, temperature = (point[named(self.drive, s)] for s in ("current", "fuse_temperature"))
            if not point._rests:
                lines.append(f"{mode.capitalize()}: no operating point; {point.virtual}. Its poles meanwhile:")
            else:
                state = f"{model.verdict} at {current:.3g} A and {temperature:.1f} °C"
                lines.append(f"{mode.capitalize()}: {state}{_but(point.winding)}.")
            poles = model.poles
            lines += [f"  pole {_place(pole)}  {', '.join(pole.states)}" for pole in poles[:_MOST_POLES]]
            lines += [f"  and {len(poles) - _MOST_POLES} faster"] * (len(poles) > _MOST_POLES)
            lines += [f"  kink: {kink}" for kink in model.kinks]
        if cycle := self.cycle:
            low, high = cycle.temperature_range
            lines.append(
                f"Cycle: {cycle.free_time:.4g} s free and {cycle.limited_time:.4g} s limited, "
                f"{low:.1f} to {high:.1f} °C, "
                f"mean torque {cycle.torque:.3g} N·m, largest multiplier {abs(cycle.multipliers).max(initial=0):.4g}."
            )
        loops = {"released": self.released_loop, "limiting": self.loop}
        lines += [f"Margins while {mode}: {_margins(loop)}." for mode, loop in loops.items() if loop]
        lines += [f"Stable with the monitor's {name} wrong by {margin}." for name, margin in self.errors.items()]
        if self.steps and all(isinstance(point, str) or not point._rests for point in self.points.values()):
            lines.append("The steps are about a point that the loop only heads for, with nothing switching:")
        for step in self.steps:
            figures = {
                "rise": (step.rise_time, "s"),
                "settling": (step.settling_time, "s"),
                "overshoot": (step.overshoot, "%"),
            }
            said = ", ".join(
                f"{name} {value:.3g} {unit}" for name, (value, unit) in figures.items() if value is not None
            )
            size = f"{step.size:+.3g} {step.input_unit}".strip()
            final = f"{step.output} {step.final:+.3g} {step.output_unit}"
            gap = f"nonlinear {100 * step.mismatch:.0f} % apart"
            gap += "" if step.trip_time is None else f", and trips after {step.trip_time:.3g} s"
            lines.append(f"Step of {size} in {step.input}: {final}, {said}; {gap}.")
        return "\n".join(lines)


def _place(pole: Pole) -> str:
    if pole.value == 0 and pole.rate != 0:
        return "z = 0"
    return f"{pole.rate.real:.4g}" + (f" {pole.rate.imag:+.4g}j" if pole.rate.imag else "") + " 1/s"


def _but(winding: tuple[str, ...]) -> str:
    return f", but {winds_up(winding)}" if winding else ""


def _margins(loop: LimiterLoop) -> str:
    if not loop.model.states:
        return "unbounded, since nothing feeds back to the duty"
    forms = {"gain ×{:.4g}": loop.gain_margin, "phase {:.3g}°": loop.phase_margin, "delay {:.3g} s": loop.delay_margin}
    said = (form.format(x) if math.isfinite(x) else f"{form.split()[0]} unbounded" for form, x in forms.items())
    return "the loop is unstable; " * (not loop.stable) + ", ".join(said)


def stability_report(system: Drive | Robot, scenario: Scenario, *, drive: str = "") -> StabilityReport:
    """Operating points, poles, cycle, margins and step responses under the scenario's last inputs.

    For a `Robot`, name the `drive` to follow; "limiting" then means that every limiter is engaged.
    """
    drive_path(system, drive)
    run = simulate(system, scenario)
    simulation, notes = Simulation(system, scenario), []
    limited = bool(simulation.limiters)
    points: dict[str, OperatingPoint | str] = {}
    for mode in ("released", "limiting") if limited else ("released",):
        try:
            points[mode] = operating_point(system, scenario, limiting=mode == "limiting", virtual=True)
        except NoOperatingPoint as error:
            points[mode] = str(error)
    found = {mode: point for mode, point in points.items() if not isinstance(point, str)}
    shaft = system._feed(drive)[0]
    inputs = [named(drive, "command"), *scenario.inputs, named(shaft, "load_torque"), "ambient"]
    inputs = [label for label in dict.fromkeys(inputs) if label in simulation.smooth_inputs]
    try:
        models = {mode: between(point, inputs[:1], []) for mode, point in found.items()}
    except Unlike as error:
        models, found = {}, {}
        notes.append(f"No poles, margins or steps: {error}")

    loops, errors = {}, {}
    for mode, point in found.items():
        try:
            loops[mode] = _loop(point, drive)
        except Unlike as error:
            notes.append(f"No margins while {mode}: {error}")
    loop, released = loops.get("limiting"), loops.get("released")
    if loop and loop.model.states:
        with suppress(NoOperatingPoint):  # the limit does not act, or the loop is lost with no error at all
            errors = {name: error_margin(system, scenario, name, drive=drive) for name in ("ke", "resistance")}

    verdict, cycle, ending = _long_run(system, scenario)
    resting = [mode for mode, point in found.items() if point._rests]
    steps, modes = [], [ending] if ending in resting else resting or [*found]
    for point in [found[mode] for mode in modes[-1:] if models[mode].verdict != "unstable"]:
        outputs = named(drive, "current"), named(shaft, "speed"), named(drive, "fuse_temperature")
        way = -1.0 if point[outputs[0]] < 0 else 1.0
        scales = {named(shaft, "load_torque"): way * _stall_torque(system, drive, point)}
        if (command := named(drive, "command")) in inputs:
            scales[command] = -1.0 if point[command] > 0 else 1.0
        for input in inputs:
            steps += telling_steps(point, input, outputs, scales.get(input))
    released = released if released and released.model.states else None
    return StabilityReport(drive, verdict, run, points, models, cycle, loop, errors, steps, tuple(notes), released)


def _loop(point: OperatingPoint, drive: str) -> LimiterLoop:
    """Opened at the duty or, where a discrete controller feeds a continuous limiter, at the command."""
    try:
        return open_loop(point, named(drive, "duty"))
    except Unlike:
        if (command := named(drive, "command")) not in point._simulation.inputs:
            return open_loop(point, command)
        raise


def _stall_torque(system: Drive | Robot, drive: str, point: OperatingPoint) -> float:
    """Roughly what the motors on a drive's shaft could give with no limit."""
    shaft, _, supply = system._feed(drive)
    paths = [path for name, path in system._paths("drive").items() if system._feed(name)[0] == shaft]
    motors = [parameter(system, path + "motor") for path in paths]
    return sum(motor.gear_ratio * motor.kt * point[supply] / motor.resistance for motor in motors)


def _long_run(system: Drive | Robot, scenario: Scenario) -> tuple[str, LimitCycle | None, str | None]:
    """What the real loop comes to after the scenario; its cycle, if it has one; and its mode, if it stays in one."""
    simulation = Simulation(system, scenario)
    summary = join_summaries(simulation.advance(scenario.duration), run_to_steady_state(simulation))
    if summary.trip_time is not None:
        return f"a fuse trips, at {summary.trip_time:.4g} s", None, None
    try:
        cycle = limit_cycle(system, scenario)
    except SimulationError:
        return "the limiters keep switching, with no single period", None, None
    if cycle:
        repels = "; that cycle is unstable" if (abs(cycle.multipliers) > 1.001).any() else ""
        return f"the limiter cycles every {cycle.period:.4g} s{_but(cycle.winding)}{repels}", cycle, None
    engaged = [name for name, on in simulation.limiters.items() if on]
    mode, verdict = "limiting" if engaged else "released", "it does not come to rest"
    try:
        if (point := operating_point(system, scenario, limiting=engaged, virtual=True))._rests:
            kind = between(point, [], []).verdict
            verdict = f"it settles, {mode}" if kind == "stable" else f"its equilibrium, {mode}, is {kind}"
            verdict += _but(point.winding)
    except NoOperatingPoint:
        pass
    except Unlike:
        verdict = "no fuse trips, and no limiter cycles"
    return verdict, None, mode
