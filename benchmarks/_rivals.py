"""The benchmark's loop as a user would write it for other tools. Each function returns the limiter's switching times.

The equations are written out for this one case, a motor that turns forwards, and call nothing of the package.
"""

from math import exp, log, sqrt

import control
import numpy as np
from pathsim import Connection, Simulation
from pathsim.blocks import ODE, Function, Relay
from pathsim.solvers import GEAR52A
from scipy.optimize import brentq


class Equations:
    def __init__(self, drive, scenario):
        self.motor, self.bridge, self.link, self.limiter = drive.motor, drive.bridge, drive.link, drive.limiter
        self.gain, self.lag = 75 / drive.fuse.hold_current**2, drive.fuse.time_constant
        self.period, self.load = 1 / drive.bridge.pwm_frequency, scenario.load_torque
        self.link_time = (self.link.resistance + self.link.esr) * self.link.capacitance

    def currents(self, duty, voltage, speed, series):
        """The mean, RMS and supply current of an asynchronous bridge."""
        r, emf = self.motor.resistance, self.motor.ke * max(speed, 0.0)
        on, off = (self.period * ohms / self.motor.inductance for ohms in (r + series, r))
        a, b = (voltage - emf) / (r + series), -(self.bridge.diode_drop + emf) / r
        c1, c2 = exp(-on * duty), exp(-off * (1 - duty))
        low = max((a * (1 - c1) * c2 + b * (1 - c2)) / (1 - c1 * c2), 0.0)
        high = max(low * c1 + a * (1 - c1), 0.0)
        rest = 1 - duty if low else log((high - b) / -b) / off
        supply, freewheeling = a * duty + (low - high) / on, b * rest + (high - low) / off
        square = a * supply + b * freewheeling + (high**2 - low**2) * (1 / off - 1 / on) / 2
        return supply + freewheeling, sqrt(max(square, 0.0)), supply

    def estimate(self, duty, sag, speed):
        return self.currents(duty, self.link.voltage - sag, speed, self.bridge.series_resistance)[1]

    def clamp(self, limiting, sag, speed):
        if limiting < 0.5 or self.estimate(1.0, sag, speed) <= self.limiter.safe_current:
            return 1.0
        return brentq(lambda duty: self.estimate(duty, sag, speed) - self.limiter.safe_current, 0, 1, xtol=1e-10)

    def plant(self, duty, sag, speed):
        """`currents`, with the share of the link's resistance that the pulses feel."""
        link, x, d = self.link, self.period / self.link_time, min(max(duty, 1e-6), 1 - 1e-6)
        p = 1 - (1 - exp(-d * x)) * (1 - exp((d - 1) * x)) / (d * x * (1 - exp(-x)) * (1 - d))
        share = (link.esr + link.resistance * p) / (link.resistance + link.esr)
        series = self.bridge.series_resistance + share * link.resistance
        return self.currents(duty, link.voltage - (1 - share) * sag, speed, series)

    def acceleration(self, speed, current):
        m = self.motor
        net = m.kt * current - self.load - m.viscous_friction * speed - m.dry_friction
        return max(net / m.inertia, -1e4 * speed)

    def sagging(self, sag, supply):
        return (self.link.resistance * supply - sag) / self.link_time

    def warming(self, temperature, current):
        return (self.gain * current**2 - (temperature - 25)) / self.lag


def _switching_times(system, inputs, start, duration, expected):
    """python-control has no events, so its output grid is made finer about the `expected` times."""
    near = np.outer(expected, 1 + np.array([-1e-3, -3e-4, -3e-5, 3e-5, 3e-4, 1e-3]))
    time = np.union1d(np.linspace(0, duration, 1001), near[near < duration])
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-6}}
    response = control.input_output_response(
        system, [0, duration], inputs, start, t_eval=time, squeeze=False, **options
    )
    before = np.flatnonzero(np.diff(response.outputs[system.output_index["limiting"]] > 0.5))
    return (time[before] + time[before + 1]) / 2


def our_diagram(drive, scenario, expected):
    """``drive.system()`` under python-control's own solver."""
    return _switching_times(drive.system(), [1, scenario.load_torque, 0, 25], 0, scenario.duration, expected)


def one_nlsys(drive, scenario, expected):
    """The whole loop as one python-control block, with the latch as a fast state."""
    loop = Equations(drive, scenario)

    def update(t, x, u, params):
        speed, sag, fuse, estimate, latch = x.tolist()
        duty = loop.clamp(latch, sag, speed)
        mean, rms, supply = loop.plant(duty, sag, speed)
        gap = (estimate > (loop.limiter.release if latch > 0.5 else loop.limiter.engage)) - latch
        heating = loop.warming(fuse, rms), loop.warming(estimate, loop.estimate(duty, sag, speed))
        return [loop.acceleration(speed, mean), loop.sagging(sag, supply), *heating, 1e4 * gap * abs(gap)]

    system = control.nlsys(update, lambda t, x, u, p: x[[4, 2]], states=5, inputs=1, outputs=["limiting", "fuse"])
    return _switching_times(system, 0, [0, 0, 25, 25, 0], scenario.duration, expected)


def pathsim(drive, scenario, expected):
    """A PathSim block for each element, and its own relay. Its ESDIRK solvers are slower here than this one."""
    loop = Equations(drive, scenario)

    def lag(rate, start):
        return ODE(lambda x, u, t: np.array([rate(float(x[0]), float(u[0]))]), np.array([start]))

    motor, link = lag(loop.acceleration, 0.0), lag(loop.sagging, 0.0)
    fuse, monitor = lag(loop.warming, 25.0), lag(loop.warming, 25.0)
    clamp, bridge, estimate = Function(loop.clamp), Function(loop.plant), Function(loop.estimate)
    relay = Relay(loop.limiter.engage, loop.limiter.release)
    wires = [
        (relay, clamp[0]),
        (clamp, bridge[0], estimate[0]),
        (link, clamp[1], bridge[1], estimate[1]),
        (motor, clamp[2], bridge[2], estimate[2]),
        (bridge[0], motor),
        (bridge[1], fuse),
        (bridge[2], link),
        (estimate, monitor),
        (monitor, relay),
    ]
    blocks = [motor, link, fuse, monitor, clamp, bridge, estimate, relay]
    options = {"Solver": GEAR52A, "tolerance_lte_rel": 1e-5, "tolerance_lte_abs": 1e-5, "log": False}
    Simulation(blocks, [Connection(*wire) for wire in wires], dt=1e-6, **options).run(scenario.duration)
    return np.sort([time for event in relay.events for time in event])
