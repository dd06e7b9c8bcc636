"""Seeded random control loops round a drive whose plant is exactly linear, each with its textbook transfer function.

The reference is built from the transfer functions alone, with python-control and numpy. A true continuous delay has no
eigenvalues, so the reference takes a chain of Padé approximations for it, each of which spans a phase of at most 4 rad
at the highest frequency that matters.
"""

import math
from dataclasses import dataclass

import control
import numpy as np

from ptcdrive.analysis import limiter_loop, linearize, operating_point, step_response
from ptcdrive.blocks import DCLink, DCMotor, HBridge, PTCFuse, Sensor
from ptcdrive.systems import Drive, Scenario

s = control.tf("s")
CRUISE = Scenario(10.0, load_torque=0.05, inputs={"reference": 5.0})


def linear_drive(controller, feedback="speed", inertia=0.0125, stops=None, **more):
    """The loop of `controller` round speed/command = 24/(8·inertia·s + 1)."""
    motor = DCMotor(resistance=2.0, inductance=1e-4, ke=0.5, kt=0.5, inertia=inertia, stops=stops)
    bridge = HBridge(20000.0, mode="synchronous", idle="brake", model="rectangular")
    error = control.summing_junction(["reference", "-" + feedback], "error")
    block = control.tf(controller, inputs="error", outputs="command", name="c")
    return Drive(motor, bridge, PTCFuse(20.0, 50.0), DCLink(12.0), blocks=[error, block], **more)


@dataclass
class RandomLoop:
    controller: control.TransferFunction  # continuous or discrete
    inertia: float
    delay: float  # s; whole samples if it is sampled
    kind: str

    @property
    def sample_time(self):
        return self.controller.dt

    def drive(self, gain=1.0):
        sensor = Sensor(delay=self.delay, sample_time=self.sample_time or None)
        return linear_drive(gain * self.controller, "measured_speed", self.inertia, sensors={"speed": sensor})

    def analyse(self):
        """The loop at the command, and the verdict of the whole closed loop."""
        point = operating_point(self.drive(), CRUISE)
        return limiter_loop(point, at="command"), linearize(point).verdict

    def reference(self):
        """L without the delay, as a state-space model."""
        plant = control.ss(24 / (8 * self.inertia * s + 1))
        return control.ss(self.controller) * (control.c2d(plant, self.sample_time) if self.sample_time else plant)

    def is_stable(self, gain=1.0, added_delay=0.0, frequency=1.0):
        """By the eigenvalues of the reference. The delay is accurate up to at least three times `frequency`."""
        loop, delay = gain * self.reference(), self.delay + added_delay
        if self.sample_time:
            if samples := round(delay / self.sample_time):
                shift = np.eye(samples, k=-1), np.eye(samples, 1), np.eye(1, samples, samples - 1), 0
                loop = loop * control.ss(*shift, self.sample_time)
            return bool(np.abs(control.feedback(loop).poles()).max() < 1)
        if delay:
            sections = min(math.ceil(3 * frequency * delay / 4), 40)
            unit = control.ss(control.tf(*control.pade(1.0, 6)))
            rate = sections / delay
            for _ in range(sections):
                loop = loop * control.ss(rate * unit.A, rate * unit.B, unit.C, unit.D)
        return bool(control.feedback(loop).poles().real.max() < 0)


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_loop(seed):
    """Every second one is sampled. The controller is a PI, resonant or conditionally stable. Half have a delay."""
    rng = np.random.default_rng([20, seed])
    inertia, crossover = between(rng, 0.005, 0.1), between(rng, 3, 30)
    kind = ("PI", "resonant", "conditionally stable")[seed // 2 % 3]
    shape = (s + crossover * between(rng, 0.1, 1.5)) / s / (s / (crossover * between(rng, 1, 20)) + 1)
    if kind == "resonant":
        omega, damping = crossover * between(rng, 0.5, 8), between(rng, 3e-4, 0.03)
        notch = omega * between(rng, 0.9, 1.1)
        shape *= (s**2 + 2 * damping * between(rng, 1, 20) * notch * s + notch**2) / (
            s**2 + 2 * damping * omega * s + omega**2
        )
    elif kind == "conditionally stable":  # three integrators, so the phase starts below −180°
        shape *= (s + crossover * between(rng, 0.05, 0.6)) ** 2 / s**2
    controller = shape / abs(shape(1j * crossover) * 24 / (8j * inertia * crossover + 1))
    delay = between(rng, 0.05, 1.5) / crossover * (rng.random() < 0.5)
    if seed % 2:
        sample_time = float(f"{between(rng, 0.04, 0.3) / crossover:.2g}")
        controller, delay = control.c2d(controller, sample_time, "tustin"), round(delay / sample_time) * sample_time
    return RandomLoop(controller, inertia, delay, kind)


def disagreements(case, loop, verdict):
    """Where a `LimiterLoop` departs from the reference: in its verdict, or 2 % either side of a margin."""
    frequency = max(loop.phase_crossover or 0, loop.gain_crossover or 0, 30.0)
    is_stable = case.is_stable(frequency=frequency)
    checks = {"the loop's verdict": (is_stable, loop.stable), "the whole verdict": (is_stable, verdict == "stable")}
    for name, margin, inward in (("gain", loop.gain_margin, 0.98), ("lower gain", loop.lower_gain_margin, 1.02)):
        if 0 < margin < 1e6:
            if loop.lower_gain_margin < inward * margin < loop.gain_margin:
                checks[f"inside the {name} margin"] = case.is_stable(inward * margin, frequency=frequency), True
            checks[f"outside the {name} margin"] = case.is_stable((2 - inward) * margin, frequency=frequency), False
    if loop.stable and math.isinf(loop.gain_margin):
        checks["a gain of 1000"] = case.is_stable(1000.0, frequency=frequency), True
    if loop.stable and not loop.lower_gain_margin:
        checks["a gain of 0.01"] = case.is_stable(0.01, frequency=frequency), True
    if loop.stable and math.isfinite(loop.delay_margin):
        inside, outside = 0.98 * loop.delay_margin, 1.02 * loop.delay_margin
        if step := case.sample_time:  # a sampled loop can be delayed only by whole samples
            inside, outside = step * math.floor(inside / step), step * math.ceil(outside / step)
        checks["inside the delay margin"] = case.is_stable(added_delay=inside, frequency=frequency), True
        checks["outside the delay margin"] = case.is_stable(added_delay=outside, frequency=frequency), False
    return [name for name, (found, expected) in checks.items() if found != expected]


def settles_in_simulation(case, gain):
    """Whether the nonlinear loop, with its gain multiplied, recovers from a small step of load."""
    point = operating_point(case.drive(gain), CRUISE)
    rate = abs(linearize(point).minimal("load_torque", "speed").poles[0].rate.real)  # only to choose the duration
    step = step_response(point, "load_torque", "speed", size=1e-4, duration=8 / rate)
    quarters = np.minimum(4 * step.time // step.time[-1], 3)
    return bool(np.abs(step.nonlinear[quarters == 3]).max() < np.abs(step.nonlinear[quarters == 0]).max())
