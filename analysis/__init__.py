"""Questions asked of a loop, and their plots. A plot takes ``ax``, returns it, and never shows."""

from ..blocks._framework.pickles import publish as _publish
from ._circuit.capacitor import CapacitorSize, LinkRipple, Waveform, link_ripple, pwm_waveform, size_capacitor
from ._circuit.characteristics import DutyCurves, duty_curves, free_speed
from ._circuit.ripple import CapacitorRipple, capacitor_ripple
from ._design.design import Design, load_design, save_design
from ._files.read_curve import read_trip_curve
from ._files.read_log import read_log
from ._files.table import TableError
from ._firmware.header import firmware_header
from ._firmware.smartmotor import SmartMotorConstants, smartmotor_constants
from ._identification.calibrate import calibrate
from ._identification.calibration import Calibration
from ._identification.fit_fuse import FuseFit, fit_fuse
from ._identification.fit_points import FitError
from ._identification.measurement import Measurement
from ._plots.budget import plot_budget
from ._plots.calibration import plot_calibration
from ._plots.curves import plot_capacitor, plot_duty_curves, plot_tradeoff, plot_trip_curve
from ._plots.diagram import plot_diagram
from ._plots.loops import plot_loop
from ._plots.report import plot_report
from ._plots.runs import plot_run, plot_step, plot_waveform
from ._plots.sweeps import plot_sweep
from ._runs.tolerances import Tolerances
from ._stability.cycle import LimitCycle
from ._stability.equilibrium import NoOperatingPoint
from ._stability.linear import LinearModel, Pole
from ._stability.linearize import linearize
from ._stability.long_run import limit_cycle
from ._stability.loop import LimiterLoop, limiter_loop
from ._stability.mismatch import ErrorMargin, error_margin, stability_limit
from ._stability.operating import OperatingPoint, operating_point, operating_points
from ._stability.report import StabilityReport, stability_report
from ._stability.step import StepResponse, step_response
from ._sweeps.grid import sweep, threshold_map
from ._sweeps.results import Failure, MonteCarlo, Sweep
from ._sweeps.within_tolerances import corners, monte_carlo
from ._tuning.budget import Budget
from ._tuning.infeasibility import TuningError
from ._tuning.result import Tuning
from ._tuning.tune import tradeoff, tune
from ._worst_case.worst_case import WorstCase, worst_case

__all__ = [
    "Budget",
    "Calibration",
    "CapacitorRipple",
    "CapacitorSize",
    "Design",
    "DutyCurves",
    "ErrorMargin",
    "Failure",
    "FitError",
    "FuseFit",
    "LimitCycle",
    "LimiterLoop",
    "LinearModel",
    "LinkRipple",
    "Measurement",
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
    "WorstCase",
    "calibrate",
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
    "load_design",
    "monte_carlo",
    "operating_point",
    "operating_points",
    "plot_budget",
    "plot_calibration",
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
    "save_design",
    "size_capacitor",
    "smartmotor_constants",
    "stability_limit",
    "stability_report",
    "step_response",
    "sweep",
    "threshold_map",
    "tradeoff",
    "tune",
    "worst_case",
]

_publish(__name__)
