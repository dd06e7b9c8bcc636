"""Run on commit 4eebb9e, this writes version1.pickle.gz and version1.csv. The test builds the same things today."""

import gzip
import pickle
from dataclasses import replace

import control

from ptcdrive import analysis
from ptcdrive.blocks import (
    BankMonitor,
    CurrentLimiter,
    DCLink,
    FoldbackLimiter,
    Monitor,
    SlewLimiter,
    TemperatureLimiter,
    TripTimeLimiter,
    parts,
)
from ptcdrive.systems import Bank, Drive, Robot, Scenario, simulate

MOTOR = replace(parts.motor("vex-393"), viscous_friction=0.1, gear_ratio=1.5, load_inertia=0.01)
FUSE = replace(parts.fuse("HR30-090"), temperature_coefficient=0.004, derating=((0, 1.2), (25, 1.0), (60, 0.7)))
PLAIN = Drive(MOTOR, parts.bridge("vex-mc29"), parts.fuse("HR30-090"))
DRIVE = replace(
    PLAIN,
    fuse=FUSE,
    link=DCLink(7.2),
    limiter=FoldbackLimiter(70, 95, 3.0, 0.2),
    monitor=Monitor(motor=replace(MOTOR, ke=0.58), ambient=35.0, sample_time=0.02),
    slew=SlewLimiter(5.0),
)
LATCHED = replace(PLAIN, link=DCLink(7.2), limiter=TemperatureLimiter(90, 80, 0.5))
ROBOT = Robot(
    {
        "front": Bank(
            {"a": PLAIN, "b": replace(PLAIN, limiter=TripTimeLimiter(4, 10, 0.5))},
            parts.fuse("HR16-400"),
            TemperatureLimiter(90, 80, 2.5),
            BankMonitor(measure="mean"),
            "mean",
        ),
        "rear": Bank({"c": replace(PLAIN, limiter=CurrentLimiter(2.0), monitor=Monitor(measure="mean"))}, link="aux"),
    },
    {"main": DCLink(7.2), "aux": DCLink(8.0)},
    {"axle": ["a", "b"]},
)
LOADED, STALL = Scenario(20.0, 1.0, 0.1, ambient=30.0), Scenario(10.0, 1.0, locked=True)
POINTS = {
    "drive": (DRIVE, LOADED),
    "speed given": (DRIVE, Scenario(20.0, 1.0, speed=2.0)),
    "robot": (ROBOT, Scenario(5.0, {"axle": 0.2, "c": 0.1}, {"axle": 0.02})),
    "real link": (replace(DRIVE, link=DCLink(7.2, 0.2)), LOADED),
}


def by_hand():
    gain = control.ss([], [], [], 0.2, inputs="reference", outputs="command")
    loop = control.interconnect(
        [gain, LATCHED.system()], inputs=["reference", "ambient"], outputs="speed", check_unused=False
    )
    return analysis.operating_point(loop, Scenario(5.0, inputs={"reference": 0.5}))


def thinned(result, keep=5):
    """A result with only the first few points of its runs and steps, to keep the file small."""
    if hasattr(result, "signals") and hasattr(result, "time"):
        return replace(result, time=result.time[:keep], signals={k: v[:keep] for k, v in result.signals.items()})
    return replace(result, **{k: getattr(result, k)[:keep] for k in ("time", "linear", "nonlinear")})


if __name__ == "__main__":
    run, spread = simulate(LATCHED, STALL, output_step=0.5), analysis.Tolerances(ambient=(10, 40))
    run.to_csv("version1.csv")
    report, cycle = analysis.stability_report(DRIVE, LOADED), analysis.limit_cycle(LATCHED, STALL)
    stored = {
        "inputs": (DRIVE, LATCHED, ROBOT, LOADED, STALL, spread),
        "points": {name: analysis.operating_point(*case) for name, case in POINTS.items()},
        "by hand": by_hand(),
        "run": run,
        "report": replace(report, run=thinned(report.run), steps=type(report.steps)(map(thinned, report.steps))),
        "others": [
            replace(cycle, run=thinned(cycle.run)),
            analysis.tune(LATCHED, STALL),
            analysis.sweep(LATCHED, STALL, {"limiter.engage": [85, 90]}),
            analysis.monte_carlo(LATCHED, STALL, spread, draws=3),
            analysis.fit_fuse([1.5, 2, 3, 5], [66, 14.4, 4.9, 1.26]),
            analysis.smartmotor_constants(LATCHED),
            analysis.capacitor_ripple(0.7, 0.1, 1.0, 1.0),
            analysis.size_capacitor(LATCHED, 0.1),
            analysis.link_ripple(replace(LATCHED, link=DCLink(7.2, 0.1, 1e-3)), run),
            analysis.pwm_waveform(LATCHED, 0.5),
            analysis.duty_curves(LATCHED, [2.0]),
        ],
    }
    with gzip.open("version1.pickle.gz", "wb") as file:
        pickle.dump(stored, file)
