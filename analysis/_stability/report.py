"""The whole stability analysis of a loop, in one call."""

from contextlib import suppress
from dataclasses import dataclass

from ...systems import Drive, Robot, Run, Scenario, SimulationError, simulate
from ...systems._parameters import parameter
from ...systems._simulation import Simulation
from ...systems._wiring import named
from .._runs.parameters import drive_path
from .._runs.settling import aftermath, joined
from .cycle import LimitCycle, limit_cycle
from .linear import LinearModel, Unlike, between
from .loop import LimiterLoop, open_loop
from .mismatch import ErrorMargin, error_margin
from .operating import NoOperatingPoint, OperatingPoint, operating_point
from .step import StepResponse, telling_steps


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
    loop: LimiterLoop | None  #: while limiting, opened at the duty
    errors: dict[str, ErrorMargin]  #: for the monitor's "ke" and "resistance"
    steps: list[StepResponse]  #: where the loop rests or, if nowhere, in the last mode of `points`
    notes: tuple[str, ...] = ()  #: what could not be analysed, and why

    def __str__(self) -> str:
        lines = [f"Verdict: {self.verdict}.", *(f"{note}." for note in self.notes)]
        for mode, point in self.points.items():
            if isinstance(point, str):
                lines.append(f"{mode.capitalize()}: no operating point; {point}.")
                continue
            if not (model := self.models.get(mode)):
                continue
            current, temperature = (point[named(self.drive, s)] for s in ("current", "fuse_temperature"))
            if point.virtual:
                lines.append(f"{mode.capitalize()}: no operating point; {point.virtual}. Its poles meanwhile:")
            else:
                lines.append(f"{mode.capitalize()}: {model.verdict} at {current:.3g} A and {temperature:.1f} °C.")
            lines += [f"  pole {_number(pole.rate)} 1/s  {', '.join(pole.states)}" for pole in model.poles[:6]]
            lines += [f"  kink: {kink}" for kink in model.kinks]
        if cycle := self.cycle:
            low, high = cycle.temperature_range
            lines.append(
                f"Cycle: {cycle.free_time:.4g} s free and {cycle.limited_time:.4g} s limited, "
                f"{low:.1f} to {high:.1f} °C, "
                f"mean torque {cycle.torque:.3g} N·m, largest multiplier {abs(cycle.multipliers).max(initial=0):.4g}."
            )
        if (loop := self.loop) and loop.model.states:
            margins = f"gain ×{loop.gain_margin:.4g}, phase {loop.phase_margin:.3g}°, delay {loop.delay_margin:.3g} s"
            lines.append(f"Margins while limiting: {margins}.")
        elif loop:
            lines.append("Margins while limiting: unbounded, since nothing feeds back to the duty.")
        lines += [f"Stable with the monitor's {name} wrong by {margin}." for name, margin in self.errors.items()]
        if self.steps and all(isinstance(point, str) or point.virtual for point in self.points.values()):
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


def _number(value: complex) -> str:
    return f"{value.real:.4g}" + (f" {value.imag:+.4g}j" if value.imag else "")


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

    loop, errors = None, {}
    if "limiting" in found:
        try:
            loop = open_loop(found["limiting"], named(drive, "duty"))
        except Unlike as error:
            notes.append(f"No margins: {error}")
        if loop and loop.model.states:
            with suppress(NoOperatingPoint):  # the limit does not act, or the loop is lost with no error at all
                errors = {name: error_margin(system, scenario, name, drive=drive) for name in ("ke", "resistance")}

    steps = []
    for point in [point for point in found.values() if point.virtual is None][-1:] or [*found.values()][-1:]:
        outputs = named(drive, "current"), named(shaft, "speed"), named(drive, "fuse_temperature")
        way = -1.0 if point[outputs[0]] < 0 else 1.0
        scales = {named(shaft, "load_torque"): way * _stall_torque(system, drive, point)}
        if (command := named(drive, "command")) in inputs:
            scales[command] = -1.0 if point[command] > 0 else 1.0
        for input in inputs:
            steps += telling_steps(point, input, outputs, scales.get(input))
    verdict, cycle = _long_run(system, scenario)
    return StabilityReport(drive, verdict, run, points, models, cycle, loop, errors, steps, tuple(notes))


def _stall_torque(system: Drive | Robot, drive: str, point: OperatingPoint) -> float:
    """Roughly what the motors on a drive's shaft could give with no limit."""
    shaft, _, supply = system._feed(drive)
    paths = [path for name, path in system._paths("drive").items() if system._feed(name)[0] == shaft]
    motors = [parameter(system, path + "motor") for path in paths]
    return sum(motor.gear_ratio * motor.kt * point[supply] / motor.resistance for motor in motors)


def _long_run(system: Drive | Robot, scenario: Scenario) -> tuple[str, LimitCycle | None]:
    """What the real loop comes to after the scenario, and its cycle if it has one."""
    simulation = Simulation(system, scenario)
    summary = joined(simulation.advance(scenario.duration), aftermath(simulation))
    if summary.trip_time is not None:
        return f"a fuse trips, at {summary.trip_time:.4g} s", None
    try:
        cycle = limit_cycle(system, scenario)
    except SimulationError:
        return "the limiters keep switching, with no single period", None
    if cycle:
        repels = "; that cycle is unstable" if (abs(cycle.multipliers) > 1.001).any() else ""
        return f"the limiter cycles every {cycle.period:.4g} s{repels}", cycle
    engaged = [name for name, on in simulation.limiters.items() if on]
    try:
        verdict = between(operating_point(system, scenario, limiting=engaged), [], []).verdict
    except NoOperatingPoint:
        return "it does not come to rest", None
    except Unlike:
        return "no fuse trips, and no limiter cycles", None
    mode = "limiting" if engaged else "released"
    return f"it settles, {mode}" if verdict == "stable" else f"its equilibrium, {mode}, is {verdict}", None
