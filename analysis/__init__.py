"""Questions asked of a loop, and their plots. A plot takes ``ax``, returns it, and never shows."""

from ._capacitor import CapacitorSize, LinkRipple, Waveform, link_ripple, pwm_waveform, size_capacitor
from ._characteristics import DutyCurves, duty_curves, free_speed
from ._cycle import LimitCycle, limit_cycle
from ._firmware import SmartMotorConstants, firmware_header, smartmotor_constants
from ._fit import FitError, FuseFit, fit_fuse
from ._linear import LinearModel, Pole, linearize
from ._loop import LimiterLoop, limiter_loop
from ._mismatch import ErrorMargin, error_margin
from ._operating import NoOperatingPoint, OperatingPoint, operating_point, operating_points
from ._plot_curves import plot_capacitor, plot_duty_curves, plot_sweep, plot_tradeoff, plot_trip_curve
from ._plot_diagram import plot_diagram
from ._plot_loops import plot_loop, plot_report
from ._plot_runs import plot_run, plot_step, plot_waveform
from ._read_curve import read_trip_curve
from ._read_log import read_log
from ._report import StabilityReport, stability_report
from ._ripple import CapacitorRipple, capacitor_ripple
from ._step import StepResponse, step_response
from ._sweep import Failure, Sweep, sweep, threshold_map
from ._table import TableError
from ._tolerances import MonteCarlo, Tolerances, corners, monte_carlo
from ._tune import Tuning, tradeoff, tune
from ._tuner import TuningError

__all__ = [
    "CapacitorRipple",
    "CapacitorSize",
    "DutyCurves",
    "ErrorMargin",
    "Failure",
    "FitError",
    "FuseFit",
    "LimitCycle",
    "LimiterLoop",
    "LinearModel",
    "LinkRipple",
    "MonteCarlo",
    "NoOperatingPoint",
    "OperatingPoint",
    "Pole",
    "SmartMotorConstants",
    "StabilityReport",
    "StepResponse",
    "Sweep",
    "TableError",
    "Tolerances",
    "Tuning",
    "TuningError",
    "Waveform",
    "capacitor_ripple",
    "corners",
    "duty_curves",
    "error_margin",
    "firmware_header",
    "fit_fuse",
    "free_speed",
    "limit_cycle",
    "limiter_loop",
    "linearize",
    "link_ripple",
    "monte_carlo",
    "operating_point",
    "operating_points",
    "plot_capacitor",
    "plot_diagram",
    "plot_duty_curves",
    "plot_loop",
    "plot_report",
    "plot_run",
    "plot_step",
    "plot_sweep",
    "plot_tradeoff",
    "plot_trip_curve",
    "plot_waveform",
    "pwm_waveform",
    "read_log",
    "read_trip_curve",
    "size_capacitor",
    "smartmotor_constants",
    "stability_report",
    "step_response",
    "sweep",
    "threshold_map",
    "tradeoff",
    "tune",
]
