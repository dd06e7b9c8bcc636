"""The physical optimum in a stall: the most torque that any controller could get from a fuse that it knows exactly.

The fuse's temperature is linear in the history of the mean-square current, so this is a linear program
(docs/theory/tuning.md, equation (4)). Time is cut into intervals, and the variables are the fractions of each interval
that are spent at each of some duty cycles. Short simulations give the torque and the current at each duty.

The grids in time and duty make the result slightly low. For the README's drive, grids twice as fine add under 0.2 %.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...blocks import PTCFuse
from ...blocks._framework.checks import Array
from ...systems import Drive, Robot, Scenario
from .._runs.cases import Case, Effort

_INTERVALS = 100
_COMMAND_FRACTIONS = np.geomspace(0.01, 1.0, 48)  # of the scenario's command
_LINK_SETTLING = 1.0  # s; a choice, far longer than the time constant of a link's capacitor


def stall_optimum(system: Drive | Robot, cases: Sequence[Case]) -> float | None:
    """The mean over some cases of the most mean torque, in N·m, that does not trip the fuse.

    It is None unless the system is a lone drive whose resistances are constant, and every case is a steady stall from
    cold. Otherwise the problem is not linear.
    """
    if not isinstance(system, Drive) or system.blocks or system.motor.thermal_resistance is not None:
        return None
    if not isinstance(system.fuse, PTCFuse) or system.fuse.temperature_coefficient:
        return None
    unlimited = replace(system, limiter=None, slew=None)
    real = [case.real(unlimited) for case in cases]
    if not all(_is_steady_stall(scenario) for _, scenario in real):
        return None
    return fmean(_optimum(drive, scenario) for drive, scenario in real)


def _is_steady_stall(scenario: Scenario) -> bool:
    steady = all(isinstance(value, float) for value in (scenario.command, scenario.locked, scenario.ambient))
    unset = all(value is None for value in (scenario.speed, scenario.link_voltage, scenario.initial_temperature))
    return steady and unset and bool(scenario.locked)


def _optimum(drive: Drive, scenario: Scenario) -> float:
    fuse = drive.fuse
    assert isinstance(fuse, PTCFuse)
    torques, squares = _stall_table(drive, scenario)  # [duty]: N·m and A²

    # The best current changes fastest at the start and at the end, so the intervals are shortest there.
    edges = scenario.duration * (1 - np.cos(np.linspace(0.0, np.pi, _INTERVALS + 1))) / 2
    elapsed = np.maximum(edges[1:, None] - edges, 0.0)  # [end of an interval, edge]
    step_response = sum(weight * -np.expm1(-elapsed / (factor * fuse.time_constant)) for weight, factor in fuse.lags)
    pulse_response = -np.diff(step_response, axis=1)  # [end of an interval, interval that is heated]
    gain = fuse._thermal_at(scenario.ambient).gain  # K/A²

    # The variables are [interval, duty], flattened. What is left of an interval is spent at no current.
    rise = sparse.kron(gain * pulse_response, squares[None, :])
    time_used = sparse.kron(sparse.eye(_INTERVALS), np.ones((1, len(squares))))
    limits = np.repeat([fuse.trip_temperature - scenario.ambient, 1.0], _INTERVALS)
    mean_torque = np.kron(np.diff(edges) / scenario.duration, torques)
    result = linprog(-mean_torque, A_ub=sparse.vstack([rise, time_used]), b_ub=limits)
    if not result.success:
        raise RuntimeError(f"the linear program for the physical optimum failed: {result.message}")
    return -float(result.fun)


def _stall_table(drive: Drive, scenario: Scenario) -> tuple[Array, Array]:
    """The steady torque and mean-square current at each of some commands up to the scenario's."""
    torques, squares = [], []
    for fraction in _COMMAND_FRACTIONS:
        stall = replace(scenario, command=fraction * scenario.command)
        simulation = Case(stall, "a stall", {}).start(drive, Effort.FULL)
        simulation.advance(_LINK_SETTLING)
        steady = simulation.advance(2 * _LINK_SETTLING)
        torques.append(steady.torque)
        squares.append(steady.mean["current_rms"] ** 2)
    return np.array(torques), np.array(squares)
