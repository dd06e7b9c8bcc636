"""Calibrates two real drives from public bench data, and predicts data that were not fitted.

    python benchmarks/hardware.py FOLDER            # the table on the validation page
    python benchmarks/hardware.py FOLDER --starts   # also from first guesses that are wrong by a factor of 3

The data are not part of this project. FOLDER must hold:

gearmotor_775/results.m, results_01.m, results_02.m, results_04.m and results_07.m
    By Gramazio Kohler Research, MIT licence: github.com/gramaziokohler/clamp_firmware at 9217625, in
    experiments/motor_PID_tuning/results/. The first is from Motor_04_PwmFreqEffect, and the others are from
    Motor_07_PID_MotionProfile. A 42GP-775 gearmotor runs with no load on an XY-160D bridge and a 12 V adapter.
drv8871/run_20261022_031935.csv
    By damian-EE, MIT licence: github.com/damian-EE/motor-control-validation-platform at f638ecc, in test_results/.
    A 25GA370 gearmotor runs with no load on a DRV8871, in fast decay at 490 Hz.

Each motor's constants are referred to its output shaft. The model beside ours has the textbook's linear bridge, in
which the winding sees duty × supply voltage. It has the same friction, and is fitted to the same data in the same way.
"""

import argparse
import itertools
import math
import re
import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptcdrive.analysis import Measurement, calibrate
from ptcdrive.blocks import DCLink, DCMotor, Declaration, Element, HBridge, equation
from ptcdrive.systems import Drive, Scenario, simulate, with_parameters

# The split into fitted and held-out data.
FITTED_FREQUENCIES = {"result_0122": 122.55, "result_3912": 3921.16}  # Hz, by the name of the table
HELD_OUT_FREQUENCIES = {"result_0030": 30.64, "result_0490": 490.2}
FITTED_RUNS, HELD_OUT_RUNS = ["results_01.m"], ["results_02.m", "results_04.m", "results_07.m"]
LEVELS, HELD_OUT_LEVELS = (60, 100, 140, 180, 220, 255), (100, 180)  # of the DRV8871's PWM, out of 255

RADIANS_PER_COUNT = 2 * math.pi / 2940  # of the 775's encoder
ROWS_PER_SPEED = 5  # a speed is the change of position over this many rows, about 30 ms
PID_PERIOD = 0.002  # s
SETTLING_ROWS = 4  # 2 s at the start of each of the DRV8871's levels, which are left out of its mean

KT_IS_KE = {"motor.kt": "motor.ke"}
LINEAR = {"bridge.mode": "synchronous", "bridge.model": "triangular"}

# Speed alone cannot identify the 775's resistance, so it is fixed. The other values are first guesses.
DRIVE_775 = Drive(
    DCMotor(resistance=3.0, inductance=2e-3, ke=1.0, kt=1.0, inertia=0.01, dry_friction=0.1),
    HBridge(pwm_frequency=3921.16, mode="asynchronous", idle="brake"),
    None,
    DCLink(voltage=12.0),
)


DRIVE_8871 = Drive(
    DCMotor(10.0, 3e-3, ke=0.8, kt=0.8, inertia=0.005, dry_friction=0.03, viscous_friction=1e-3),
    HBridge(pwm_frequency=490.0, mode="fast-decay"),
    None,
    DCLink(voltage=12.0),
)
# The chip falls asleep in a long off phase, and then starts the next pulse late. These are not fitted: they are the
# typical values in Texas Instruments' datasheet of the DRV8870, which is of the same family.
TIME_TO_SLEEP, TIME_TO_WAKE = 1e-3, 40e-6  # s


class PidRun(NamedTuple):
    """One run of the 775's position loop. Its time is from the start of the ramp, in s."""

    name: str
    gains: tuple[float, float, float]  # kp, ki and kd, on counts
    ramp_speed: float  # counts/s
    ramp_time: float  # s
    time: np.ndarray
    target: np.ndarray  # counts
    position: np.ndarray  # counts
    duty: np.ndarray


def read_matrices(path):
    """The matrices in a MATLAB script, by name."""
    matrices = re.findall(r"(\w+) = \[(.*?)\]", path.read_text(), re.DOTALL)
    return {name: np.loadtxt(body.strip().splitlines()) for name, body in matrices}


def read_speed_tables(folder, frequencies):
    matrices = read_matrices(folder / "results.m")
    return [
        Measurement.steady(
            {"command": matrices[name][:, 0] / 255},
            {"speed": matrices[name][:, 1] * RADIANS_PER_COUNT},
            parameters={"bridge.pwm_frequency": frequency},
            name=f"{frequency:g} Hz",
        )
        for name, frequency in frequencies.items()
    ]


def read_pid_runs(folder, files):
    runs = []
    for file in files:
        for name, matrix in read_matrices(folder / file).items():
            kp, ki, kd, speed, seconds = (float(part.replace("p", ".")) for part in name.split("_")[1:])
            microseconds, target, position, duty = matrix[matrix[:, 0] >= 0].T
            label = f"kp {kp:g}, ki {ki:g}, kd {kd:g}, {speed:g}/s"
            runs.append(PidRun(label, (kp, ki, kd), speed, seconds, microseconds / 1e6, target, position, duty))
    return runs


def replay(run):
    """A run as an open-loop experiment: its logged duty is the input, and its speed the measured signal."""
    times, positions = run.time[::ROWS_PER_SPEED], run.position[::ROWS_PER_SPEED] * RADIANS_PER_COUNT
    scenario = Scenario(run.time[-1], command=np.column_stack([run.time, run.duty]))
    windows = np.diff(times)
    return Measurement(scenario, times[1:], {"speed": np.diff(positions) / windows}, window=windows, name=run.name)


def read_levels(folder, levels, with_wake_up):
    """The DRV8871's log as a steady table, with a row for each visit to one of `levels`."""
    log = np.genfromtxt(folder / "run_20261022_031935.csv", delimiter=",", names=True)
    visits = np.split(log, np.flatnonzero(np.diff(log["pwm"])) + 1)
    visits = [visit[SETTLING_ROWS:] for visit in visits if visit["pwm"][0] in levels]
    table = {name: [visit[name].mean() for visit in visits] for name in log.dtype.names[1:]}
    if with_wake_up:
        duty, period = np.divide(table["pwm"], 255), 1 / DRIVE_8871.bridge.pwm_frequency
        falls_asleep = (1 - duty) * period > TIME_TO_SLEEP
        table["pwm"] = 255 * np.where(falls_asleep, duty - TIME_TO_WAKE / period, duty)
    options = {"columns": {"supply_current": "current_mA"}, "scale": {"command": 1 / 255}}
    return Measurement.from_file(table, steady=True, name="DRV8871", **options)


def counts(position):
    return math.floor(position / RADIANS_PER_COUNT + 0.5) * 1.0


def next_integral(ki, integral, target, counts):
    return min(max(integral + ki * PID_PERIOD * (target - counts), -1.0), 1.0)


def next_previous(counts):
    return counts


@equation("command")
def pid_output(kp, kd, target, counts, previous, next_integral):
    output = kp * (target - counts) + next_integral - kd * (counts - previous) / PID_PERIOD
    return math.copysign(math.floor(255 * min(abs(output), 1.0)) / 255, output)  # 8 bits


@dataclass(frozen=True)
class ArduinoPid(Element):
    """The 775's controller. Its derivative acts on the measurement, and its integral and output are clipped to ±1."""

    kp: float
    ki: float
    kd: float

    def declare(self):
        return Declaration(
            [counts, next_integral, next_previous, pid_output],
            inputs={"target": "", "position": "rad"},
            outputs={"command": ""},
            states={"integral": "", "previous": ""},
            sample_time=PID_PERIOD,
        )


def following_error_miss(drive, run):
    """Simulate the closed loop from its gains alone. Return the RMS error in target − position, over its range."""
    loop = replace(with_parameters(drive, {"motor.stops": (-math.inf, math.inf)}), blocks=[ArduinoPid(*run.gains)])
    ramp = np.array([0.0, run.ramp_time]), np.array([0.0, run.ramp_speed * run.ramp_time])
    simulated = simulate(loop, Scenario(run.time[-1], inputs={"target": ramp}), times=run.time)
    predicted = simulated["target"] - simulated["position"] / RADIANS_PER_COUNT
    measured = run.target - run.position
    return rms(predicted - measured) / np.ptp(measured)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def pooled_error(calibration, signal, whole_range=None):
    """The RMS error over all held-out samples of a signal, as a fraction of their range."""
    measured = np.concatenate([one.signals[signal] for one in calibration.held_out])
    predicted = np.concatenate([one[signal] for one in calibration.held_out_predictions])
    return rms(predicted - measured) / (whole_range or np.ptp(measured))


class Fit(NamedTuple):
    name: str
    drive: Drive
    measurements: list[Measurement]
    held_out: list[Measurement]
    paths: list[str]

    def run(self, drive, paths):
        """The calibration, and the processor time that it took."""
        began = time.process_time()
        with warnings.catch_warnings(action="ignore"):  # they are printed with the result
            result = calibrate(drive, self.measurements, paths, tied=KT_IS_KE, held_out=self.held_out, progress=False)
        return result, time.process_time() - began


def fit_of_8871(folder, held_out_levels, with_wake_up):
    fitted_levels = [level for level in LEVELS if level not in held_out_levels]
    return Fit(
        "DRV8871, with its wake-up time" if with_wake_up else "DRV8871",
        DRIVE_8871,
        [read_levels(folder / "drv8871", fitted_levels, with_wake_up)],
        [read_levels(folder / "drv8871", held_out_levels, with_wake_up)],
        ["motor.ke", "motor.inductance", "motor.dry_friction", "motor.resistance", "motor.viscous_friction"],
    )


def define_fits(folder):
    folder_775 = folder / "gearmotor_775"
    tables = read_speed_tables(folder_775, FITTED_FREQUENCIES)
    steady_paths = ["motor.ke", "motor.inductance", "motor.dry_friction"]
    return [
        Fit(
            "775, steady",
            DRIVE_775,
            tables,
            read_speed_tables(folder_775, HELD_OUT_FREQUENCIES),
            steady_paths,
        ),
        Fit(
            "775, joint",
            DRIVE_775,
            [*map(replay, read_pid_runs(folder_775, FITTED_RUNS)), *tables],
            [*map(replay, read_pid_runs(folder_775, HELD_OUT_RUNS))],
            [*steady_paths, "motor.inertia"],
        ),
        fit_of_8871(folder, HELD_OUT_LEVELS, with_wake_up=False),
        fit_of_8871(folder, HELD_OUT_LEVELS, with_wake_up=True),
    ]


def errors_of_8871(calibration):
    """The held-out errors in speed and in supply current, each over its range at all six levels."""
    errors = []
    for signal in ("speed", "supply_current"):
        all_levels = np.concatenate([one.signals[signal] for one in calibration.measurements + calibration.held_out])
        errors.append(pooled_error(calibration, signal, np.ptp(all_levels)))
    return errors


def held_out_errors(folder, steady, joint, plain_8871, waking_8871):
    """The name and the errors of each row of the table, from the four calibrations of one model."""
    replayed = [errors["speed"] for errors in joint.held_out_errors]
    runs = read_pid_runs(folder / "gearmotor_775", HELD_OUT_RUNS)
    closed_loop = [following_error_miss(joint.system, run) for run in runs]
    return {
        "775: steady speed at 30.64 and 490.2 Hz": [pooled_error(steady, "speed")],
        "775: speed with the logged duty replayed, in all 14 runs together": [pooled_error(joint, "speed")],
        "The same, each run over its own range: median, worst": [np.median(replayed), max(replayed)],
        "775: following error of the closed loop: median run, worst": [np.median(closed_loop), max(closed_loop)],
        "DRV8871: speed, supply current": errors_of_8871(plain_8871),
        "The same, with the chip's wake-up time": errors_of_8871(waking_8871),
    }


def percentages(errors):
    return ", ".join(f"{100 * error:.1f} %" for error in errors)


def try_other_splits(folder):
    """Hold out each pair of the DRV8871's four inner levels in turn."""
    for levels in itertools.combinations(LEVELS[1:-1], 2):
        fit = fit_of_8871(folder, levels, with_wake_up=True)
        print(f"{fit.name}, holding out {levels}: {percentages(errors_of_8871(fit.run(fit.drive, fit.paths)[0]))}")


def try_wrong_starts(fit, best):
    """Start from every combination of a third of, and three times, each fitted value, and from 20 points between."""
    corners = itertools.product((1 / 3, 3), repeat=len(fit.paths))
    between = 3 ** np.random.default_rng(1).uniform(-1, 1, (20, len(fit.paths)))
    differences, seconds = [], []
    for factors in [*corners, *between]:
        guesses = {path: factor * best.values[path] for path, factor in zip(fit.paths, factors, strict=True)}
        with warnings.catch_warnings(action="ignore"):
            drive = with_parameters(fit.drive, guesses)
        result, taken = fit.run(drive, fit.paths)
        differences.append(max(abs(result.values[path] / best.values[path] - 1) for path in fit.paths))
        seconds.append(taken)
    print(
        f"{fit.name}: from {len(seconds)} wrong starts, no value differs by over {100 * max(differences):.2g} %; "
        f"the slowest fit takes {max(seconds):.1f} s"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--starts", action="store_true", help="also fit from wrong first guesses")
    arguments = parser.parse_args()
    for name in ("gearmotor_775", "drv8871"):
        if not (arguments.folder / name).is_dir():
            parser.error(f"{arguments.folder} has no folder {name}; --help says where the data are published")

    simulate(DRIVE_775, Scenario(1.0), compiled=True)  # so that no fit's time includes compiling
    fits, ours, linear = define_fits(arguments.folder), [], []
    for fit in fits:
        result, seconds = fit.run(fit.drive, fit.paths)
        print(f"{fit.name}, in {seconds:.1f} s of processor time\n{result}\n")
        ours.append(result)
        linear_paths = [path for path in fit.paths if path != "motor.inductance"]
        linear.append(fit.run(with_parameters(fit.drive, LINEAR), linear_paths)[0])

    our_errors, linear_errors = (held_out_errors(arguments.folder, *results) for results in (ours, linear))
    print("| Prediction | Linear model | This model |\n|---|---|---|")
    for row, errors in our_errors.items():
        print(f"| {row} | {percentages(linear_errors[row])} | {percentages(errors)} |")
    print()
    try_other_splits(arguments.folder)
    if arguments.starts:
        for fit, best in zip(fits, ours, strict=True):
            try_wrong_starts(fit, best)


if __name__ == "__main__":
    main()
