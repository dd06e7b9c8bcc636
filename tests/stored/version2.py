"""Run on commit 6f91320, this writes version2.pickle.gz and version2.csv. The test builds the same things today."""

import gzip
import pickle
from dataclasses import dataclass, replace

import control
import numpy as np
from version1 import DRIVE, LATCHED, LOADED, ROBOT, STALL, thinned

from ptcdrive import analysis
from ptcdrive.blocks import (
    DCLink,
    Declaration,
    DutyClamp,
    Element,
    FoldbackLimiter,
    Monitor,
    Sensor,
    SlewLimiter,
    TripTimeLimiter,
    parts,
)
from ptcdrive.systems import Scenario, simulate


def load_torque(drag, speed):
    return drag * speed


@dataclass(frozen=True)
class Drag(Element):
    """A user's own element."""

    drag: float

    def declare(self):
        return Declaration([load_torque], inputs={"speed": "rad/s"}, outputs={"load_torque": "N·m"})


def lag_rate(t, x, u, params):
    return (u - x) / params["lag"]


def lag_output(t, x, u, params):
    return x


SENSED = replace(
    LATCHED,
    motor=replace(parts.motor("vex-393"), thermal_resistance=2.0, thermal_time_constant=40.0, stops=(-np.inf, np.inf)),
    fuse=parts.fuse("MF-R090-typical"),
    link=DCLink(7.2, 0.1, 1e-3, 0.03),
    limiter=FoldbackLimiter(40.0, 80.0, 3.0),
    monitor=Monitor(sample_time=0.1),
    blocks=[Drag(0.05)],
    sensors={"speed": Sensor(resolution=0.1, delay=0.2), "current": Sensor(gain=1.02)},
)
RAMPED = Scenario(2.0, lambda t: t / 2, ambient=(np.array([0.0, 1.0, 2.0]), np.array([20.0, 30.0, 25.0])), locked=True)
SPREAD = analysis.Tolerances(ambient=(10, 40), factors={"fuse.hold_current": (0.9, 1.1)})
ELEMENTS = [
    SENSED.motor,
    SENSED.bridge,
    SENSED.fuse,
    SENSED.link,
    SENSED.limiter,
    LATCHED.limiter,
    TripTimeLimiter(4, 10, 0.5),
    SENSED.freeze_monitor().monitor,
    DutyClamp(SENSED.freeze_monitor().monitor),
    Sensor(gain=2.0),
    SlewLimiter(5.0),
    Drag(0.05),
]
POINTS = {"drive": (DRIVE, LOADED), "sensed": (SENSED, Scenario(20.0, 1.0)), "robot": (ROBOT, Scenario(5.0, 0.1))}


def wired(blocks, inputs, outputs):
    return control.interconnect(blocks, inputs=inputs, outputs=outputs, check_unused=False)


def diagrams():
    """Diagrams that are wired by hand, each with a scenario and an input and an output for a step response."""
    error = control.summing_junction(["reference", "-speed"], "error", name="junction")
    pi = control.tf([0.05, 0.2], [1, 0], inputs="error", outputs="command", name="pi")
    gain = control.ss([], [], [], 0.8, inputs="reference", outputs="command", name="gain")
    commands = ["a_command", "b_command", "c_command"]
    split = control.ss([], [], [], [[0.15], [0.15], [0.1]], inputs="reference", outputs=commands, name="split")
    lag = control.nlsys(
        lag_rate, lag_output, inputs="reference", outputs="current_rms", states=1, params={"lag": 2.0}, name="lag"
    )
    motor, fuse = replace(parts.motor("vex-393"), viscous_friction=0.1), parts.fuse("HR30-090")
    open_loop = [part.block(name) for name, part in (("motor", motor), ("fuse", fuse), ("link", DCLink(7.2)))]
    duty = control.ss([], [], [], 0.25, inputs="reference", outputs="duty", name="gain")
    both, scenario = ["reference", "ambient"], Scenario(5.0, inputs={"reference": 1.0})
    small = Scenario(5.0, inputs={"reference": 0.5})
    return {
        "speed loop": (wired([error, pi, LATCHED.system()], both, "speed"), scenario, "reference", "speed"),
        "sensed drive": (wired([gain, SENSED.system()], both, "speed"), scenario, "reference", "speed"),
        "robot": (wired([split, ROBOT.system()], both, "c_speed"), scenario, "reference", "c_speed"),
        "elements": (
            wired([duty, LATCHED.bridge.block("bridge"), *open_loop], both, "speed"),
            scenario,
            "reference",
            "speed",
        ),
        "Python block": (
            wired([lag, fuse.block("fuse")], both, "fuse_temperature"),
            small,
            "reference",
            "fuse_temperature",
        ),
        "one block": (fuse.block("fuse"), Scenario(5.0, inputs={"current_rms": 0.5}), "ambient", "fuse_temperature"),
        "a drive's diagram": (DRIVE.system(), LOADED, "command", "speed"),
    }


def results():
    """One of every kind of result."""
    point = analysis.operating_point(DRIVE, LOADED)
    report, cycle = analysis.stability_report(DRIVE, LOADED), analysis.limit_cycle(LATCHED, STALL)
    run = simulate(LATCHED, STALL, output_step=0.5)
    return {
        "linear model": analysis.linearize(point),
        "loop": analysis.limiter_loop(point),
        "step": thinned(analysis.step_response(point, "ambient", "fuse_temperature", size=5.0)),
        "error margin": analysis.error_margin(DRIVE, LOADED, "ke"),
        "report": replace(report, run=thinned(report.run), steps=type(report.steps)(map(thinned, report.steps))),
        "cycle": replace(cycle, run=thinned(cycle.run)),
        "tuning": analysis.tune(LATCHED, STALL, tolerances=SPREAD),
        "proved tuning": analysis.tune(replace(LATCHED, limiter=TripTimeLimiter(4, 10, 0.5)), STALL, any_driver=True),
        "worst case": analysis.worst_case(LATCHED, SPREAD),
        "sweep": analysis.sweep(LATCHED, STALL, {"limiter.engage": [70, 85, 90]}),
        "threshold map": analysis.threshold_map(LATCHED, STALL, engage=[85, 90], release=[70, 80]),
        "corners": analysis.corners(LATCHED, STALL, SPREAD),
        "monte carlo": analysis.monte_carlo(LATCHED, STALL, SPREAD, draws=3),
        "fit": analysis.fit_fuse([1.5, 2, 3, 5], [66, 14.4, 4.9, 1.26]),
        "smartmotor": analysis.smartmotor_constants(LATCHED),
        "ripple": analysis.capacitor_ripple(0.7, 0.1, 1.0, 1.0),
        "capacitor": analysis.size_capacitor(LATCHED, 0.1),
        "link ripple": analysis.link_ripple(replace(LATCHED, link=DCLink(7.2, 0.1, 1e-3)), run),
        "waveform": analysis.pwm_waveform(LATCHED, 0.5),
        "duty curves": analysis.duty_curves(LATCHED, [2.0]),
        "currents": LATCHED.bridge.currents(0.5, 7.2, 1.0, 1.5, 650e-6),
        "declaration": Drag(0.05).declare(),
    }


if __name__ == "__main__":
    import warnings

    import version2 as this  # so that the pickle names this file's classes by its module

    warnings.simplefilter("ignore")
    first_half = simulate(this.SENSED, Scenario(5.0, 1.0, locked=True), output_step=0.5)
    first_half.to_csv("version2.csv")
    points = {name: analysis.operating_point(*case) for name, case in this.POINTS.items()}
    by_hand = {name: analysis.operating_point(*case[:2]) for name, case in this.diagrams().items()}
    stored = {
        "inputs": (this.SENSED, ROBOT, this.RAMPED, this.SPREAD, analysis.Tolerances.from_datasheet(this.SENSED.fuse)),
        "blocks": [element.block(f"block{k}") for k, element in enumerate(this.ELEMENTS)],
        "relabelled block": this.SENSED.fuse.block("a", current_rms="i_a"),
        "first half": first_half,
        "points": points,
        "by hand": by_hand,
        "results": this.results(),
    }
    stored["texts"] = {name: str(result) for name, result in stored["results"].items()}
    with gzip.open("version2.pickle.gz", "wb") as file:
        pickle.dump(stored, file)
