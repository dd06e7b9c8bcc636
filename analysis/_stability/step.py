"""Step responses about an operating point or a cycle: the linear model's, beside the simulated one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems import Drive, Robot, SimulationError
from ...systems._simulation import Simulation
from ...systems._wiring import named
from .cycle import LimitCycle
from .inputs import steppable_inputs
from .linear import LinearModel, channel, linear_model, warn_of_kinks, with_kinks
from .operating import OperatingPoint
from .return_map import CycleEnds, ReturnMap
from .step_figures import StepFigures, step_figures, unit_step

_TOLERANCE = 1e-9  # of the solver, since a small step's response is a small part of each state
_MOST_CYCLES = 1000  # in a response whose duration is not given; a matter of speed
_SHORTEST_TIME = 1e-3  # s; an averaged model says nothing about less than a PWM period


@dataclass(frozen=True, eq=False)
class StepResponse:
    """A step response, in deviations from the operating point or the steady cycle.

    The four figures are the linear model's. They are None if it does not settle. All but `final` are None if it does
    not respond, and the rise time and overshoot also if it ends where it began.

    Attributes
    ----------
    input, output : str
        The signal that steps, and the one that responds.
    size : float
        The size of the step.
    input_unit, output_unit : str
        The units of `size`, and of the deviations.
    time : ndarray
        Seconds since the step. About a cycle, point k stands for the whole of cycle k, and its time is k periods.
    linear, nonlinear : ndarray
        The deviation at those times in the linear model, and in a simulation of the loop.
    final : float or None
        The deviation in the end.
    rise_time : float or None
        The seconds from 10 to 90 % of `final`.
    settling_time : float or None
        The seconds until it stays within 2 % of `final`, or of the peak if `final` is 0.
    overshoot : float or None
        In per cent of `final`.
    description : str
        The parts and the supply, for a caption.
    trip_time : float or None
        The seconds after which the step trips a fuse in the simulation, if it does.
    """

    input: str
    output: str
    size: float
    input_unit: str = field(repr=False)
    output_unit: str = field(repr=False)
    time: Array = field(repr=False)
    linear: Array = field(repr=False)
    nonlinear: Array = field(repr=False)
    final: float | None
    rise_time: float | None
    settling_time: float | None
    overshoot: float | None
    description: str = field(default="", repr=False)
    trip_time: float | None = None
    _resolution: float = field(default=1e-7, repr=False)  # a smaller deviation is the solver's error

    @property
    def mismatch(self) -> float:
        """The largest gap between the two responses, as a fraction of the largest deviation."""
        largest = max(np.abs(self.linear).max(), np.abs(self.nonlinear).max())
        return float(np.abs(self.linear - self.nonlinear).max() / largest) if largest > self._resolution else 0.0


def step_response(
    point: OperatingPoint | LimitCycle,
    input: str,
    output: str,
    *,
    size: float | None = None,
    duration: float | None = None,
) -> StepResponse:
    """Step one input of the loop, and follow one signal in the linear model and in a simulation.

    At a virtual operating point, limiters and fuses do not switch. About a cycle, the step comes as the limiter
    engages, and the response has one value for each cycle.

    Parameters
    ----------
    point : OperatingPoint or LimitCycle
    input : str
        An input of the loop, such as ``"command"``, ``"load_torque"`` or ``"ambient"``, or ``"battery_voltage"``,
        which may also be given by its parameter's path, ``"link.voltage"``.
    output : str
        A signal. About a cycle, the response is the signal's mean over each cycle, and the output may also be
        ``"period"`` or ``"peak_temperature"``.
    size : float, optional
        By default 1 K for a temperature, and otherwise 1 % of the input, at least 0.001, towards zero.
    duration : float, optional
        In s. By default the response goes on until it has settled, but for at most 1000 cycles.

    Returns
    -------
    StepResponse

    Raises
    ------
    ValueError
        If the response never settles and no duration is given.
    SimulationError
        If the step is so large that the limiter stops cycling.

    Warns
    -----
    UserWarning
        If an operating point is at a kink.
    """
    check.instance("point", point, OperatingPoint, LimitCycle)
    experiment = StepAboutCycle(point) if isinstance(point, LimitCycle) else StepAboutPoint(point)
    label = experiment.label_of(input)
    check.choice("output", output, experiment.levels)
    model = channel(experiment.model([label], [output]), label, output)
    if isinstance(point, OperatingPoint):
        warn_of_kinks(with_kinks(replace(model, inputs=(experiment.inputs[label],)), point))
    return experiment.responses([model], size, duration)[0]


class _Simulated(NamedTuple):
    """The simulated response to a step."""

    deviations: dict[str, Array]  # by output
    trip_time: float | None


class StepExperiment(ABC):
    """Steps of a loop's inputs from a steady state.

    Attributes
    ----------
    inputs
        The name in the simulation of each input, by label.
    levels, units
        The steady value of each output, and the unit of each input and output.
    """

    _gain_noise: float  # the error of the linear model's gains, as a fraction of (1 + |output|)/(1 + |input|)
    _resolution: float  # the error of a simulated deviation, as a fraction of 1 + |output|

    def __init__(self, start: Simulation, levels: Mapping[str, float]) -> None:
        self._start = start
        self.inputs = steppable_inputs(start)
        self.levels = levels
        self.units = {**dict.fromkeys(self.inputs, "V"), "period": "s", "peak_temperature": "°C", **start.units}

    @abstractmethod
    def model(self, inputs: Sequence[str], outputs: Sequence[str]) -> LinearModel:
        """A linear model that has at least these inputs and outputs."""

    @abstractmethod
    def _times(self, model: LinearModel, duration: float, is_default: bool) -> Array:
        """The times at which to show a response."""

    @abstractmethod
    def _simulate(self, name: str, size: float, outputs: Sequence[str], time: Array) -> _Simulated:
        """The response to a step of the input that has this name in the simulation."""

    def label_of(self, input: str) -> str:
        """The label of an input that a user names, by that label or, for a battery, by its parameter's path."""
        machine = self._start.system
        links = machine._topology().links.values() if isinstance(machine, Drive | Robot) else ()
        labels = {f"{link.prefix}voltage": named(link.name, "battery_voltage") for link in links}
        label = labels.get(input, input) if isinstance(input, str) else input
        check.choice("input", label, self.inputs)
        return label

    def level_of(self, input: str) -> float:
        """The steady value of an input."""
        return self._start[self.inputs[input]]

    def figures(self, model: LinearModel) -> StepFigures:
        """The figures of a unit step, for a model of one input and one output."""
        (input,), (output,) = model.inputs, model.outputs
        return step_figures(model, self._gain_noise * (1 + abs(self.levels[output])) / (1 + abs(self.level_of(input))))

    def responses(
        self, models: Sequence[LinearModel], size: float | None = None, duration: float | None = None
    ) -> list[StepResponse]:
        """The responses to one step, from one simulation. Each model has the same one input, and one output."""
        (input,) = models[0].inputs
        size = self._checked_size(input, size)
        figures = [self.figures(model) for model in models]
        times = []
        for model, own in zip(models, figures, strict=True):
            if duration is None and own.duration is None:
                raise ValueError(f"the loop is {model.verdict} here, so it never settles: give a duration")
            seconds = check.number("duration", own.duration if duration is None else duration, above=0)
            times.append(self._times(model, seconds, is_default=duration is None))

        all_times = np.unique(np.concatenate(times))
        simulated = self._simulate(self.inputs[input], size, [model.outputs[0] for model in models], all_times)
        steps = []
        for model, own, time in zip(models, figures, times, strict=True):
            (output,) = model.outputs
            step = StepResponse(
                input,
                output,
                size,
                self.units[input],
                self.units[output],
                time,
                linear=size * unit_step(model, time),
                nonlinear=simulated.deviations[output][np.searchsorted(all_times, time)],
                final=own.final and size * own.final,
                rise_time=own.rise_time,
                settling_time=own.settling_time,
                overshoot=own.overshoot,
                description=self._start.description,
                trip_time=simulated.trip_time,
                _resolution=self._resolution * (1 + abs(self.levels[output])),
            )
            steps.append(step)
        return steps

    def _checked_size(self, input: str, size: float | None) -> float:
        level = self.level_of(input)
        if size is None:
            if self.units[input] == "°C":
                return 1.0
            return -0.01 * max(level, 0.1) if level > 0 else 0.01 * max(-level, 0.1)
        size = check.number("size", size)
        if size == 0 or (input.endswith("command") and abs(level) <= 1 < abs(level + size)):
            raise ValueError(f"size must not be 0, nor take a command beyond ±1, got {size:g} from {level:g}")
        return size


class StepAboutPoint(StepExperiment):
    """Steps from an equilibrium. After `most_samples`, the simulation runs the firmware continuously, for speed."""

    _gain_noise = 1e-6  # an estimate, well above the rounding of the finite differences
    _resolution = 10 * _TOLERANCE

    def __init__(self, point: OperatingPoint, most_samples: float = math.inf) -> None:
        super().__init__(point._resumed, point.signals)
        self._point, self._most_samples = point, most_samples

    def model(self, inputs: Sequence[str], outputs: Sequence[str]) -> LinearModel:
        model = linear_model(self._point, [self.inputs[label] for label in inputs], outputs)
        return replace(model, inputs=tuple(inputs))

    def _times(self, model: LinearModel, duration: float, is_default: bool) -> Array:
        """Even times, and more of them early on. For a sampled loop they are whole samples."""
        early = np.geomspace(min(_SHORTEST_TIME, duration / 400), duration, 100)
        time = np.concatenate([np.linspace(0, duration, 400), early])
        if model.sample_time:
            time = np.ceil(time / model.sample_time - 1e-9) * model.sample_time
        return np.unique(time) + 0.0  # which turns −0.0 into 0.0

    def _simulate(self, name: str, size: float, outputs: Sequence[str], time: Array) -> _Simulated:
        simulation = self._start.copy()
        simulation.tolerance = _TOLERANCE
        simulation[name] += size
        if self._point._rests:
            simulation.frozen = ()
            simulation.allow_trips(True)
        sampled_time = self._most_samples * min(simulation.sample_times.values(), default=math.inf)
        early, late = time[time <= sampled_time], time[time > sampled_time]
        runs = [simulation.record(early[-1], early)]
        if late.size:
            simulation.sampling = False
            runs.append(simulation.record(late[-1], late))
        deviations = {name: np.concatenate([run[name] for run in runs]) - self._start[name] for name in outputs}
        return _Simulated(deviations, next((run.trip_time for run in runs if run.trip_time is not None), None))


class StepAboutCycle(StepExperiment):
    """Steps at an engagement of a steady cycle. A response of no given duration has at most `most_cycles`."""

    _gain_noise = 1e-4  # the solver's tolerance over the step of the differences, with some room
    _resolution = 1e-6  # a hundred times that tolerance, since a cycle has many steps

    def __init__(self, cycle: LimitCycle, most_cycles: int = _MOST_CYCLES) -> None:
        self._model = cycle._linear_model()
        self._map = ReturnMap.from_saved(cycle._saved or {})
        super().__init__(self._map.start, self._map.outputs())
        self._period, self._most_cycles = cycle.period, most_cycles

    def model(self, inputs: Sequence[str], outputs: Sequence[str]) -> LinearModel:
        return self._model

    def _times(self, model: LinearModel, duration: float, is_default: bool) -> Array:
        count = math.ceil(duration / self._period - 1e-9) + 1
        return self._period * np.arange(min(max(count, 6), self._most_cycles) if is_default else count, dtype=float)

    def _simulate(self, name: str, size: float, outputs: Sequence[str], time: Array) -> _Simulated:
        try:
            stepped, trip_time = self._run_cycles(name, size, outputs, len(time))
        except CycleEnds:
            raise SimulationError(f"after a step of {size:g} the limiter stops cycling; take a smaller one") from None
        steady = np.array([self.levels[output] for output in outputs])
        if self._map.is_sampled:  # its cycles differ, so each is compared with the one that it replaces
            steady = self._run_cycles(name, 0.0, outputs, len(time))[0]
        return _Simulated(dict(zip(outputs, (stepped - steady).T, strict=True)), trip_time)

    def _run_cycles(self, name: str, size: float, outputs: Sequence[str], count: int) -> tuple[Array, float | None]:
        """The outputs (columns) in each cycle after a step (rows), and the time of the first trip."""
        simulation = self._start.copy()
        simulation[name] += size
        cycles = [self._map.run_cycle(simulation) for _ in range(count)]
        rows = [[cycle.outputs[output] for output in outputs] for cycle in cycles]
        return np.array(rows), next((cycle.summary.trip_time for cycle in cycles if cycle.summary.tripped), None)
