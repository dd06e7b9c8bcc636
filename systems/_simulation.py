"""Runs a model: buffers for the solver, its failures as errors, and its log as a result."""

import copy
import math
from collections.abc import Callable, Collection
from typing import Any, Self

import numpy as np

from ..blocks import _checks as check
from ._engine import compile as _compile
from ._engine import solver as _solver
from ._engine.evaluate import Interpreter
from ._engine.program import ONE, ZERO
from ._engine.rosenbrock import Stepper
from ._engine.solver import Log, Plan, Work
from ._model import System, prepare
from ._run import Event, Run, Summary
from ._scenario import Scenario

TOLERANCE = 1e-5
_MOST_VALUES = 250_000_000  # recorded in a run: 2 GB
_MOST_EVENTS = 2_000_000
_MOST_SAMPLES = 1e9
_NO_TIMES = np.empty(0)

_FAILURES = {
    _solver.ROWS_FULL: "the run needs over 2 GB; shorten it, or give an output_step",
    _solver.EVENTS_FULL: f"it switched over {_MOST_EVENTS:,} times; shorten the run, or widen the hysteresis",
    _solver.CHATTER: "a limiter engages and releases endlessly at one instant; give its monitor a sample_time",
    _solver.STUCK: "the steps became too small to go on; a state diverges, or the loop chatters about a jump "
    "(if it is a limiter's, give its monitor a sample_time)",
    _solver.NOT_FINITE: "a signal or a rate is infinite or NaN",
}


class SimulationError(RuntimeError):
    """A run could not be finished. No part of it is returned."""


class Simulation:
    """A run in progress, which can be advanced in parts."""

    def __init__(self, system: System, scenario: Scenario, tolerance: float = TOLERANCE) -> None:
        self.model = prepare(system, scenario)
        self.program = self.model.program
        self.tolerance, self.max_step = tolerance, math.inf
        self.time = 0.0
        self.values = list(self.model.values)
        self.frozen: Collection[str] = ()  # blocks whose switches do not move
        self.sampling = True  # if not, sampled blocks run continuously
        self.stopped = False  # whether the last advance ended early

    @property
    def compiled(self) -> bool:
        return self.program.compilable and _compile.available()

    @property
    def limiters(self) -> dict[str, bool]:
        """Whether each limiter is engaged, by its block's name."""
        return {flag.block: bool(self.values[flag.slot]) for flag in self.program.flags if flag.events[0] == "engage"}

    def allow_trips(self, allowed: bool) -> None:
        """If not, the fuses pass their trip points with no climb in resistance, which keeps the loop smooth."""
        for slots in self.program.blocks_with("onset").values():
            self.values[slots["onset"]] = self.values[slots["thermal"]].trip if allowed else math.inf

    def hold_inputs(self) -> None:
        """Apply the scenario's last inputs from now on."""
        if len(self.model.breaks):
            for slot, level in zip(self.model.driven, self.model.levels[-1].tolist(), strict=True):
                self.values[slot] = level
            self.model = self.model._replace(breaks=_NO_TIMES, levels=_NO_TIMES)

    def shift_clock(self) -> None:
        """Call this instant 0, with the inputs held. Samples keep their phase."""
        self.hold_inputs()
        for clock in self.program.clocks.values():
            period, taken = self.values[clock + 1 : clock + 3]
            self.values[clock + 2] = taken - self.time / period if self.sampling else 0.0
        self.time = 0.0

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.values = list(self.values)
        return twin

    def advance(self, until: float, stop_at: Collection[str] = (), most_events: int | None = None) -> Summary:
        """Go on to `until`, or until a switch of a block in `stop_at` is set, or until `most_events`."""
        return self._advance(until, _NO_TIMES, False, stop_at, most_events)[0]

    def record(self, until: float, grid: check.Array, every_step: bool = False) -> Run:
        """Go on to `until`, keeping the signals at the times in `grid`."""
        summary, rows = self._advance(until, grid, every_step, (), None)
        time, *columns = rows.reshape(-1, 1 + len(self.program.signals)).T.copy()
        signals = dict(zip(self.program.signals, columns, strict=True))
        return Run(time, signals, dict(self.program.units), summary, self._thresholds(), self.compiled)

    def _advance(
        self,
        until: float,
        grid: check.Array,
        every_step: bool,
        stop_at: Collection[str],
        most_events: int | None,
    ) -> tuple[Summary, check.Array]:
        program, model = self.program, self.model
        width = 1 + len(program.signals)
        clocks = list(program.clocks.values()) if self.sampling else []
        for clock in program.clocks.values():
            self.values[clock] = float(not self.sampling)
        samples = sum((until - self.time) / period for period in {self.values[clock + 1] for clock in clocks})
        rows = len(grid) + every_step * 2 * (len(model.breaks) + samples)
        if samples > _MOST_SAMPLES or rows * width > _MOST_VALUES:
            raise ValueError(
                f"a duration of {until - self.time:g} s takes {max(rows, samples):.3g} samples of {width} signals, "
                "which is too many; shorten it, or lengthen output_step or the monitor's sample_time"
            )
        rows, events = int(2 * rows + 8000) if every_step else len(grid), 1024
        flags = program.flags
        plan = Plan(
            float(until),
            self.tolerance,
            self.max_step,
            most_events or _MOST_EVENTS + 1,
            self._floats(model.breaks),
            self._floats(model.levels.ravel()),
            self._slots(model.driven),
            self._slots(clocks),
            self._slots(program.instant),
            self._slots([flag.slot for flag in flags]),
            self._slots([ZERO if flag.block in self.frozen else flag.clock if clocks else ONE for flag in flags]),
            self._slots([flag.block in stop_at for flag in flags]),
            self._slots([flag.margin for flag in flags] + list(program.signals.values())),
            self._floats(grid),
            every_step,
        )
        while True:  # the solver cannot grow a buffer, so a run that fills one starts again
            status, values, log = self._solve(plan, min(rows * width, _MOST_VALUES), events)
            if status == _solver.ROWS_FULL and rows * width < _MOST_VALUES:
                rows = max(16 * rows, int(log.cursor[_solver.ROWS]))
            elif status == _solver.EVENTS_FULL and events < _MOST_EVENTS:
                events = min(64 * events, _MOST_EVENTS)
            else:
                break
        now = float(log.cursor[_solver.NOW])
        if status == _solver.DONE and not np.isfinite(log.integral).all():
            status = _solver.NOT_FINITE
        self.stopped = status == _solver.STOPPED
        if status != _solver.DONE and not self.stopped:
            raise SimulationError(f"the simulation failed at t = {now:.6g} s: {_FAILURES[status]}")
        summary = self._summarize(log, now - self.time, values)
        self.time, self.values = now, values
        return summary, log.rows[: int(log.cursor[_solver.ROWS]) * width]

    def _floats(self, values: Any) -> Any:
        array = np.asarray(values, dtype=float)
        return array if self.compiled else array.tolist()

    def _slots(self, slots: list[Any]) -> Any:
        return np.array(slots, dtype=np.uint32) if self.compiled else slots

    def _solve(self, plan: Plan, row_values: int, events: int) -> tuple[int, list[Any], Log]:
        program, floats = self.program, self._floats
        n, m = len(program.states), len(plan.watched)
        slots = (self._slots(part) for part in (list(program.states.values()), program.rates, [0] * n))
        stepper = Stepper(*slots, *(floats(np.zeros(size)) for size in (n, n, n, n, n, 6 * n, n * n, n * n)))
        work = Work(stepper, *(floats(np.zeros(m)) for _ in range(4)))
        cursor = floats([self.time, plan.until - self.time, self.time, 0, 0, 0, 0, 0])
        extremes = (floats(np.full(m, start)) for start in (0.0, np.inf, -np.inf))
        log = Log(cursor, np.empty(row_values), np.empty(3 * events), *extremes)
        values = list(self.values)
        if not self.compiled:
            return _finish(_solver.integrate, Interpreter(program), values, plan, work, log), values, log

        code, size = _compile.encode(program)
        groups = [(slot, value) for slot, value in enumerate(values) if isinstance(value, tuple)]
        for slot, group in groups:
            values[slot : slot + len(group)] = group
        array = np.full(size, np.nan)  # no remembered argument equals NaN, so every stage runs once
        array[: len(values)] = values
        status = _finish(_compile.solver(), code, array, plan, work, log)
        values = array[: len(values)].tolist()
        for slot, group in groups:
            values[slot] = group
        return status, values, log

    def _summarize(self, log: Log, duration: float, values: list[Any]) -> Summary:
        program = self.program
        flags = program.flags
        events = tuple(
            Event(time, flags[int(k)].events[not state], flags[int(k)].block)  # pyright: ignore[reportArgumentType]
            for time, k, state in log.events[: 3 * int(log.cursor[_solver.EVENTS])].reshape(-1, 3).tolist()
        )
        means = np.divide(log.integral, duration) if duration else log.maximum
        mean, minimum, maximum = (
            dict(zip(program.signals, np.asarray(part)[len(flags) :].tolist(), strict=True))
            for part in (means, log.minimum, log.maximum)
        )
        peaks, margins = {}, {}
        for block, slots in program.blocks_with("onset").items():
            peaks[block] = maximum[program.labels[slots["fuse_temperature"]]]
            margins[block] = values[slots["thermal"]].trip - peaks[block]
        meters = program.blocks_with("delivered_torque").values()
        torque = sum((mean[program.labels[slots["delivered_torque"]]] for slots in meters), 0.0)
        return Summary(duration, events, peaks, margins, torque, mean, minimum, maximum)

    def _thresholds(self) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {}
        for node, slots in zip(self.model.nodes, self.program.slots, strict=True):
            if "fuse_temperature" in slots:
                found[self.program.labels[slots["fuse_temperature"]]] = {"trip": node.constants["onset"]}
            elif node.switch and (signal := self.program.labels.get(slots[node.inputs[0]])):
                names = ("engage", "release", "start", "end")
                found[signal] = {name: node.constants[name] for name in names if name in node.constants}
        return found


def _finish(integrate: Callable[..., int], *arguments: Any) -> int:
    while (status := integrate(*arguments)) == _solver.PAUSED:
        pass
    return status


def simulate(
    system: System,
    scenario: Scenario,
    *,
    output_step: float | None = None,
    tolerance: float = TOLERANCE,
    max_step: float | None = None,
) -> Run:
    """Run a `Drive`, a `Robot`, or any continuous python-control system through a scenario.

    Events and the summary are found by the solver, whatever the output grid.

    Parameters
    ----------
    output_step
        Seconds between recorded points. By default the run has 1001 even points, the solver's own
        steps, and both sides of every jump.
    tolerance
        The error allowed in a step, as a share of 1 + the size of each state.
    max_step
        The longest step in seconds. By default there is no limit or, if the diagram has a Python block, a
        thousandth of the duration. Set it if your block depends on time more finely than that.

    Raises
    ------
    SimulationError
        If the solver cannot finish.
    """
    tolerance = check.number("tolerance", tolerance, low=1e-12, high=1e-3)
    simulation = Simulation(system, scenario, tolerance)
    duration = scenario.duration
    if max_step is not None:
        simulation.max_step = check.number("max_step", max_step, low=duration / _solver.MOST_STEPS)
    elif not simulation.program.compilable:  # no state need follow what a Python block does in time
        simulation.max_step = duration / 1000
    if output_step is None:
        return simulation.record(duration, np.linspace(0.0, duration, 1001), every_step=True)
    finest = duration * (1 + len(simulation.program.signals)) / _MOST_VALUES
    if check.number("output_step", output_step, above=0) < finest:
        raise ValueError(
            f"output_step must be >= {finest:.3g} for a run of {duration:g} s to fit in memory, got {output_step}"
        )
    grid = output_step * np.arange(math.ceil(duration / output_step * (1 - 1e-12)), dtype=float)
    return simulation.record(duration, np.append(grid, duration))
