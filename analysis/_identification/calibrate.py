"""`calibrate`: fits parameters of a system to measurements, by the output-error method.

Each measurement's experiment is simulated from its inputs alone, and nonlinear least squares minimizes the difference
between the simulated and the measured signals (docs/theory/identification.md, equation (4)). The parts are:

- `prediction`: the simulations, and the weighted residuals;
- `search_space`: the parameters, their ties and bounds, and the coordinates of the search;
- `optimizer`: the search;
- `uncertainty`: the standard errors, and what cannot be identified.

This module checks the arguments, runs those parts, and says what is doubtful about the result.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...blocks._framework.frozen_dict import FrozenDict
from ...systems import with_parameters
from ...systems._parameters import unit_of
from ...systems._scenario import MEASURED
from ...systems._simulation import System
from .._runs.parallel import progress_bar
from .calibration import Calibration, SystemType, measurement_label
from .fit_points import FitError
from .measurement import Measurement
from .optimizer import Optimizer, Optimum
from .prediction import Prediction, Residuals, predict, rms_error, samples_by_signal, signal_range, unsettled_signals
from .search_space import SearchSpace, Tie
from .uncertainty import standard_errors

# These are choices. They decide what is reported, and whether the search is started again.
_UNIDENTIFIABLE_ERROR = 0.5  # a standard error in a coordinate, which is roughly relative
_POOR_FIT = 0.2  # an RMS error over the signal's range, or over its magnitude if that is greater
_DOUBTFUL_RESIDUAL = 0.1  # the RMS error of all signals, over their ranges


def calibrate(
    drive: SystemType,
    measurements: Measurement | Iterable[Measurement],
    paths: Sequence[str],
    *,
    tied: Mapping[str, Tie] = FrozenDict(),
    bounds: Mapping[str, tuple[float, float]] = FrozenDict(),
    held_out: Measurement | Iterable[Measurement] = (),
    max_steps: int = 100,
    progress: bool = True,
) -> Calibration[SystemType]:
    """Fit parameters of a drive to bench measurements, by nonlinear least squares.

    It minimizes the mean of (RMS error / range)² over every signal of every measurement. The range is that of the
    signal in all fitted measurements together. The search starts from the drive's own values. It is
    local, but if its result looks doubtful, it starts again from up to three other points nearby.

    Parameters
    ----------
    drive : Drive, Robot or python-control system
        The system, with a first guess for each parameter. It needs no fuse.
    measurements : Measurement or list of Measurement
        The data to fit.
    paths : list of str
        The dotted path of each parameter to fit, such as ``"motor.ke"`` or ``"blocks.spring.stiffness"``.
    tied : dict, optional
        Parameters that follow a fitted one. ``{"motor.kt": "motor.ke"}`` keeps Kt equal to Ke, and
        ``{"motor.kt": ("motor.ke", 0.6)}`` keeps it at 0.6 times Ke.
    bounds : dict, optional
        The (low, high) range of some of the parameters. By default each stays within what the system allows, and
        within 1000 times its first guess.
    held_out : Measurement or list of Measurement, optional
        Data that are not fitted, but only predicted, to test the fitted system.
    max_steps : int, optional
        The most steps that the search may try from one start. Each takes one simulation of every measurement for each
        parameter.
    progress : bool, optional
        Whether a long fit shows a progress bar.

    Returns
    -------
    Calibration
        The fitted system, its parameters with their standard errors, and its error on each measurement.

    Raises
    ------
    FitError
        If there are no more samples than parameters, or a parameter cannot be varied.
    SimulationError
        If the first guess cannot be simulated.

    Warns
    -----
    UserWarning
        If the search did not converge, a parameter ended on a bound or cannot be identified, the fit is poor, or a row
        of a steady table did not settle.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, parts
    >>> from ptcdrive.systems import Drive
    >>> drive = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), None, DCLink(7.2))
    >>> table = Measurement.steady({"command": [0.3, 0.5, 0.7, 1.0]}, {"speed": [7.5, 9.1, 9.7, 10.3]})
    >>> result = calibrate(drive, table, ["motor.ke", "motor.dry_friction"])
    >>> round(result.values["motor.ke"], 2), result.unidentifiable
    (0.68, ())
    """
    fitted, held = _as_tuple("measurements", measurements), _as_tuple("held_out", held_out)
    if not fitted:
        raise ValueError("measurements must hold at least one Measurement")
    check.instance("tied", tied, Mapping)
    check.instance("bounds", bounds, Mapping)
    check.instance("max_steps", max_steps, int, np.integer)
    check.number("max_steps", max_steps, low=1)
    residuals = Residuals(fitted)

    # The systems on the way may warn of values that the fitted one does not have, so only that one is let speak.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        _check_experiments(drive, fitted + held)
        space = SearchSpace(drive, paths, tied, bounds, residuals)
        if residuals.size <= len(paths):
            raise FitError(f"{len(paths)} parameters need more than {residuals.size} samples")
        optimum = _search(residuals, space, max_steps, progress)
    values = space.values_at(optimum.x)
    system = with_parameters(drive, values)
    predictions = [predict(system, measurement) for measurement in fitted + held]

    estimates = _estimates(space, optimum, standard_errors(optimum.jacobian, optimum.residuals, residuals.channels))
    unidentifiable = tuple(path for path, estimate in estimates.items() if estimate.is_unidentifiable)
    at_bounds = tuple(path for path, estimate in estimates.items() if estimate.is_at_bound)
    remarks = [
        *_remarks_on_search(optimum.failure, unidentifiable, at_bounds),
        *_remarks_on_errors(fitted, predictions),
        *_remarks_on_tables(system, fitted + held, predictions),
    ]
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)

    units = {path: unit_of(system, path) for path in values}
    for prediction in predictions:
        units |= prediction.units
    signals = tuple(prediction.signals for prediction in predictions)
    return Calibration(
        system=system,
        values=values,
        standard_errors={path: estimate.standard_error for path, estimate in estimates.items()},
        unidentifiable=unidentifiable,
        at_bounds=at_bounds,
        converged=not optimum.failure,
        remarks=tuple(remarks),
        bounds={path: estimate.bounds for path, estimate in estimates.items()},
        units=units,
        measurements=fitted,
        predictions=signals[: len(fitted)],
        held_out=held,
        held_out_predictions=signals[len(fitted) :],
    )


def _as_tuple(name: str, given: Measurement | Iterable[Measurement]) -> tuple[Measurement, ...]:
    measurements = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for measurement in measurements:
        check.instance(f"each of {name}", measurement, Measurement)
    return measurements  # pyright: ignore[reportReturnType]


def _check_experiments(system: System, measurements: Sequence[Measurement]) -> None:
    """Simulate each measurement once before the search, so that a mistake in one is raised at once, with its name."""
    for index, measurement in enumerate(measurements):
        label = measurement_label(measurement, index)
        for name in measurement.signals:
            if getattr(measurement.scenario, name, None) is not None and name in MEASURED:
                raise ValueError(
                    f"{label} has the {name} both as a measured signal and as an input of its scenario, so the model "
                    "would only repeat it; read the log with Measurement.from_file, or leave it out of the scenario"
                )
        try:
            predict(system, measurement)
        except Exception as error:
            error.add_note(f"while simulating {label} with the first guess")
            raise


def _search(residuals: Residuals, space: SearchSpace, max_steps: int, progress: bool) -> Optimum:
    def is_doubtful(optimum: Optimum) -> bool:
        """Whether it has any of the signs of a false optimum."""
        if optimum.failure or optimum.at_bound.any() or optimum.cost > _DOUBTFUL_RESIDUAL**2:
            return True
        return standard_errors(optimum.jacobian, optimum.residuals, residuals.channels).max() > _UNIDENTIFIABLE_ERROR

    with progress_bar(progress, "calibrating", unit="step") as bar:

        def show(rms_residual: float) -> None:
            bar.set_postfix_str(f"RMS error {100 * rms_residual:.3g} % of the range", refresh=False)
            bar.update()

        return Optimizer(lambda x: residuals(space.system_at(x)), space, show).run(max_steps, is_doubtful)


class _Estimate(NamedTuple):
    """What is known of one parameter, in its own unit."""

    standard_error: float
    bounds: tuple[float, float]
    is_unidentifiable: bool
    is_at_bound: bool


def _estimates(space: SearchSpace, optimum: Optimum, coordinate_errors: Array) -> dict[str, _Estimate]:
    """The estimate of each fitted parameter, and then of each tied one, by its path."""
    estimates = {}
    for index, coordinate in enumerate(space.coordinates):
        error = float(coordinate_errors[index])
        estimates[coordinate.path] = _Estimate(
            standard_error=error * coordinate.slope(coordinate.to_value(optimum.x[index])),
            bounds=(coordinate.low, coordinate.high),
            is_unidentifiable=error > _UNIDENTIFIABLE_ERROR,
            is_at_bound=bool(optimum.at_bound[index]),
        )
    for path, (leader, factor) in space.ties.items():
        followed = estimates[leader]
        low, high = sorted(factor * end for end in followed.bounds)
        estimates[path] = followed._replace(standard_error=abs(factor) * followed.standard_error, bounds=(low, high))
    return estimates


def _remarks_on_search(failure: str, unidentifiable: Sequence[str], at_bounds: Sequence[str]) -> list[str]:
    remarks = []
    if failure:
        remarks.append(f"the fit did not converge: {failure}")
    if at_bounds:
        remarks.append(f"the fit ended on a bound of {', '.join(at_bounds)}; the best value may lie beyond it")
    if unidentifiable:
        remarks.append(
            f"the data cannot identify {', '.join(unidentifiable)}; "
            "fix or tie some of them, or measure another signal or operating point"
        )
    if any(path.startswith("link.") for path in unidentifiable):
        remarks.append("a logged voltage replaces the link's model, unless it is listed in signals= as 'link_voltage'")
    return remarks


def _remarks_on_errors(fitted: Sequence[Measurement], predictions: Sequence[Prediction]) -> list[str]:
    sizes = {
        name: max(signal_range(values), np.nanmax(np.abs(values))) for name, values in samples_by_signal(fitted).items()
    }
    remarks = []
    for index, measurement in enumerate(fitted):
        for name, values in measurement.signals.items():
            fraction = rms_error(values, predictions[index].signals[name]) / sizes[name]
            if fraction > _POOR_FIT:
                remarks.append(
                    f"the fit misses the {name} of {measurement_label(measurement, index)} by {100 * fraction:.0f} %; "
                    "check its unit and sign, the first guess, and the parameters that were not fitted"
                )
    return remarks


def _remarks_on_tables(
    system: System, measurements: Sequence[Measurement], predictions: Sequence[Prediction]
) -> list[str]:
    remarks = []
    for index, measurement in enumerate(measurements):
        if measurement.table_inputs and (moving := unsettled_signals(system, measurement, predictions[index])):
            remarks.append(
                f"the model's {' and '.join(moving)} did not settle in each row of "
                f"{measurement_label(measurement, index)}, so the result depends on its dwell of "
                f"{measurement.time[0]:g} s; lengthen that, unless it is the time that the bench took"
            )
    return remarks
