"""Tries to beat the proved worst-case bound, by hill climbing over drives and over their inputs.

    python benchmarks/falsify.py --drives 1000

It uses public names only, and shares no code with the search inside `worst_case`. A drive and an input are each
described by named numbers from 0 to 1. Each climb starts from a random drive. For every drive whose margin is proved
and positive, an inner climb looks for the real parts and the input that leave the least margin in simulation. The
outer climb then moves towards drives on which the simulation comes closest to the bound. It exits with 1 if any
simulation beats a bound by more than the solver's error.
"""

import argparse
import contextlib
import math
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from ptcdrive.analysis import Tolerances, worst_case
from ptcdrive.blocks import (
    BankMonitor,
    CurrentLimiter,
    DCLink,
    FoldbackLimiter,
    HBridge,
    Monitor,
    Sensor,
    TemperatureLimiter,
    TripTimeLimiter,
    parts,
)
from ptcdrive.systems import Bank, Drive, Robot, Scenario, SimulationError, simulate

SOLVER_ERROR = 1e-3  # K; a run that seems to beat the bound is repeated at a tolerance of 1e-8, and judged by this
DRIVES_IN_A_CLIMB = 5
MOST_JAMS = 400
FAST_LAG = 0.3  # s
FUSES = ["HR30-090", "HR16-075", "MF-R090-typical", "MF-R030"]


class Numbers(dict):
    """Named numbers from 0 to 1. Each is drawn at random when it is first asked for."""

    def __init__(self, generator, known=()):
        super().__init__(known)
        self.generator = generator

    def __missing__(self, name):
        return self.setdefault(name, self.generator.random())

    def between(self, name, low, high):
        return low + (high - low) * self[name]

    def log_between(self, name, low, high):
        return low * (high / low) ** self[name]

    def choice(self, name, options):
        return options[min(int(self[name] * len(options)), len(options) - 1)]

    def chance(self, name, probability):
        return self[name] < probability

    def neighbour(self):
        """A copy in which a few numbers have moved, by steps of all sizes. A step past 0 or 1 ends there."""
        moved = Numbers(self.generator, self)
        for name in self.generator.choice(list(self), self.generator.integers(1, 4)):
            step = self.generator.normal() * 10 ** self.generator.uniform(-1.7, 0.0)
            moved[name] = float(np.clip(moved[name] + step, 0.0, 1.0))
        return moved


def make_fuse(n):
    """Fuses are made fast, so that a short run reaches their steady state. Lags that are fast already stay so."""
    fuse = parts.fuse(n.choice("fuse", FUSES))
    slowest = fuse.time_constant * max(factor for _, factor in fuse.lags)
    speedup = slowest / n.log_between("fuse time", 6.0, 30.0)
    floor = FAST_LAG / fuse.time_constant
    lags = tuple((weight, max(factor, speedup * min(factor, floor))) for weight, factor in fuse.lags)
    return replace(fuse, time_constant=fuse.time_constant / speedup, lags=lags)


def make_limiter(n, fuse):
    hold = fuse.hold_current
    threshold, safe = n.between("threshold", 32.0, 70.0), hold * n.between("safe current", 0.1, 0.75)
    kind = n.choice("limiter", ["temperature", "temperature", "foldback", "foldback", "trip time", "current"])
    if kind == "temperature":
        return TemperatureLimiter(threshold, threshold - n.log_between("hysteresis", 2.0, 12.0), safe)
    if kind == "foldback":
        return FoldbackLimiter(threshold - n.log_between("band", 3.0, 25.0), threshold, 3 * hold, safe)
    if kind == "trip time":
        engage = fuse.time_constant * n.log_between("trip time", 0.1, 1.0)
        return TripTimeLimiter(engage, 2 * engage, safe)
    # Against any driver, a current limiter needs a slow filter and a low threshold.
    return CurrentLimiter(hold * n.log_between("engage", 0.003, 0.05), safe_current=safe, filter_time=20.0)


def make_system(n):
    """A drive or a bank of two, the ranges of its real parts by path, and the features to count it under."""
    motor = parts.motor(n.choice("motor", ["vex-393", "vex-269", "pololu-37d-50"]))
    motor = replace(motor, inertia=motor.inertia * n.log_between("inertia", 1.0, 5.0))
    mode = n.choice("mode", ["asynchronous", "synchronous", "antiphase", "fast-decay"])
    period_ratio = n.log_between("lambda", 0.1, 30.0)  # λ, the PWM period over L/R
    frequency = motor.resistance / motor.inductance / period_ratio
    upper_bound = n.chance("upper bound", 0.2)
    # An upper-bounding monitor of a bridge that brakes needs the real resistance, unless no other is in series.
    series = 0.0 if upper_bound and mode in ("synchronous", "antiphase") else n.choice("series", [0.0, 0.3])
    bridge = HBridge(frequency, series, mode=mode, idle=n.choice("idle", ["coast", "brake"]))
    fuse, features = make_fuse(n), [mode, "slow PWM" if period_ratio > 5 else "fast PWM", n.choice("fuse", FUSES)]
    limiter, link = make_limiter(n, fuse), DCLink(7.2)
    features.append(type(limiter).__name__)
    if n.chance("real link", 0.2) and not upper_bound:
        link = DCLink(7.2, n.log_between("link", 0.03, 0.3), *n.choice("capacitor", [(0.0, 0.0), (1e-3, 0.03)]))
        features.append("real link")

    sensed = n.choice("sensor", [None] * 5 + ["speed", "link_voltage", "current", "ambient", "ambient"])
    sample_time = n.log_between("sample", 0.004, 0.03) if n.chance("sampled", 0.15) or upper_bound else None
    monitor = Monitor(sample_time=sample_time)
    features.append("upper bound" if upper_bound else "sampled" if sample_time else "continuous")
    if upper_bound:  # with the least resistance and inertia that the tolerances below allow
        assumed = replace(motor, resistance=0.85 * motor.resistance, inertia=0.67 * motor.inertia)
        speed_error = 1.0 if n.chance("wrong motor.ke", 0.3) or sensed == "speed" else 0.0
        monitor = Monitor(assumed, sample_time=sample_time, upper_bound=True, speed_error=speed_error)
    if isinstance(limiter, TripTimeLimiter):  # which protects only a fuse that is stronger than its monitor's
        monitor = replace(monitor, fuse=replace(fuse, hold_current=0.6 * fuse.hold_current))

    factors = {
        "fuse.hold_current": (0.9, 1.1),
        "fuse.time_constant": (0.7, 1.4),
        "motor.resistance": (0.85, 1.15),
        "motor.inductance": (0.7, 1.3),
        "motor.ke": (0.97, 1.03),
        "motor.inertia": (0.7, 1.3),
    }
    if upper_bound:
        del factors["motor.inductance"]
    factors = {path: ends for path, ends in factors.items() if n.chance(f"wrong {path}", 0.3)}
    if fuse.datasheet and n.chance("trips", 0.25):
        # The trips are of the catalogue's part. They give factors, which suit a faster part too.
        listed = parts.fuse(n.choice("fuse", FUSES))
        currents = [1.25 * listed.hold_current, 2.7 * listed.hold_current]
        trips = [(current, listed.time_to_trip(current)) for current in currents]
        measured = Tolerances.from_datasheet(listed, trips=trips)
        factors |= {"fuse.hold_current": measured.hold_current, "fuse.time_constant": measured.time_constant}
        features.append("trip times")
    features += [f"wrong {path}" for path in factors]

    sensors, values = {}, {}
    if sensed == "ambient":
        sensors, values = {"ambient": Sensor()}, {"sensors.ambient.offset": (-2.0, 2.0)}
    elif sensed:
        rounds = sensed == "speed" and sample_time
        sensors = {sensed: Sensor(resolution=0.2 if rounds else 0.0)}
        values = {f"sensors.{sensed}.gain": (0.98, 1.02)}
    features += [f"{sensed} sensor"] * bool(sensed)
    drive = Drive(motor, bridge, fuse, link, limiter, monitor, sensors=sensors)
    if not n.chance("bank", 0.1) or upper_bound:
        return drive, factors, values, features

    bank_fuse = replace(parts.fuse("HR16-400"), hold_current=1.6 * fuse.hold_current, time_constant=8.0)
    bank_limiter = TemperatureLimiter(55.0, 50.0, 0.4 * bank_fuse.hold_current)
    drives = dict.fromkeys(["left", "right"], drive)
    bank = Bank(drives, bank_fuse, bank_limiter, BankMonitor(sample_time=sample_time))
    factors, values = ({f"banks.bank.drives.*.{path}": ends for path, ends in d.items()} for d in (factors, values))
    return Robot({"bank": bank}, {"main": link}), factors, values, [*features, "bank"]


def is_out_of_scope(features):
    """Whether the manual says that such a drive is not proved. `worst_case` would spend minutes on searching it."""
    has = set(features).issuperset
    is_sampled = not has({"continuous"})
    brakes = has({"synchronous"}) or has({"antiphase"})
    if has({"current sensor"}) and (is_sampled or has({"bank"})):
        return True
    if has({"bank"}) and (brakes or has({"fast-decay"}) or (is_sampled and has({"real link"}))):
        return True
    return has({"upper bound", "link_voltage sensor"})


def changed(owner, path, change):
    """A copy in which a function has been applied to the value at a dotted path."""
    if not path:
        return change(owner)
    name, _, rest = path.partition(".")
    if isinstance(owner, dict):
        return {key: changed(one, rest, change) if name in (key, "*") else one for key, one in owner.items()}
    return replace(owner, **{name: changed(getattr(owner, name), rest, change)})


def real_parts(n, system, factors, values):
    """The system with real parts somewhere within their ranges, most often at an end, and its monitors as they were."""
    system = system.freeze_monitor()
    for path, (low, high) in (factors | values).items():
        value = float(np.clip(n.between(path, 2 * low - high, 2 * high - low), low, high))
        system = changed(system, path, lambda old, value=value, path=path: old * value if path in factors else value)
    return system


def make_scenario(n, system, ambients):
    """A command that may pause and reverse, on a shaft that is held at a speed or is jammed again and again."""
    drive = next(iter(system.drives.values())) if isinstance(system, Robot) else system
    slowest = drive.fuse.time_constant * max(factor for _, factor in drive.fuse.lags)
    duration, sample = 4 * slowest, drive.monitor.sample_time or 0.01
    level = min(n.between("command", 0.0, 1.5), 1.0)
    second_level = n.choice("then", [level, level, level, 0.0, -level, n.between("second level", -1.0, 1.0)])
    period = sample * round(n.log_between("period", duration / MOST_JAMS / sample + 1, duration / sample))
    starts = np.arange(0.0, duration, period)
    times = np.column_stack([starts, starts + period * n.between("first part", 0.02, 0.98)]).ravel()
    command = level if second_level == level else np.column_stack([times, np.resize([level, second_level], len(times))])
    ambient = float(np.clip(n.between("ambient", ambients[0], 3 * ambients[1] - 2 * ambients[0]), *ambients))

    if n.chance("held", 0.25 if drive.monitor.sample_time else 0.8):
        top_speed = 7.2 / drive.motor.ke / drive.motor.gear_ratio
        fraction = n.between("speed", -1.0, 1.0) ** 3  # finest at a creeping shaft
        return Scenario(duration, command, speed=top_speed * fraction, ambient=ambient)
    gap = sample * round(n.log_between("jam period", 2, 60))
    first = max(duration - MOST_JAMS * gap, 0.0) // sample * sample
    jams = first + gap * np.arange(1, MOST_JAMS) + sample * n.between("jam phase", 0.001, 0.999) ** 3
    jams = jams[jams < duration]
    edges = np.column_stack([jams, jams + min(sample * n.log_between("jam length", 0.05, 10.0), 0.9 * gap)]).ravel()
    locked = [
        (0.0, first > 0),
        *([(first, False)] if first > 0 else []),
        *zip(edges, 1 - np.arange(len(edges)) % 2, strict=True),
    ]
    return Scenario(duration, command, locked=locked, ambient=ambient)


def least_margin(start, trials, system, factors, values, ambients):
    """The inner climb: the least margin that it finds, and the numbers of that input and those real parts."""

    def margin(n, tolerance=1e-5):
        real = real_parts(n, system, factors, values)
        scenario = make_scenario(n, real, ambients)
        try:
            return simulate(real, scenario, output_step=scenario.duration, tolerance=tolerance).summary.margin
        except SimulationError:
            return math.inf

    best, least = start, margin(start)
    for k in range(trials):
        n = Numbers(start.generator) if k < trials // 4 else best.neighbour()
        if (found := margin(n)) <= least:
            best, least = n, found
    return least, best, lambda: margin(best, 1e-8)


def next_system(generator, parent, only, tried):
    """A new system, random or near `parent`, that the package accepts and that has the features `only`."""
    for _ in range(10_000):
        n = Numbers(generator) if parent is None else parent.neighbour()
        with contextlib.suppress(TypeError, ValueError):
            *_, features = made = make_system(n)
            if set(only) <= set(features) and not is_out_of_scope(features) and made not in tried:
                tried.append(made)
                return n, made
    sys.exit(f"no drive has all of the features {only}")


def climb(seed, trials, only):
    """The outer climb. For each drive it gives the features, the outcome, and the excess over the bound in K."""
    warnings.simplefilter("ignore")
    generator, results, tried = np.random.default_rng(seed), [], []
    best, closest, best_input = None, -math.inf, Numbers(generator)
    for _ in range(DRIVES_IN_A_CLIMB):
        n, (system, factors, values, features) = next_system(generator, best, only, tried)
        ambients = (15.0, 40.0) if "ambient sensor" in features or n.chance("ambient range", 0.3) else (25.0, 25.0)
        worst = worst_case(system, Tolerances(ambient=ambients, factors=factors, values=values))
        if not worst.proved or worst.margin <= 0:
            results.append((features, "may trip" if worst.proved else "not proved", math.nan, ""))
            continue
        least, found_input, precisely = least_margin(best_input, trials, system, factors, values, ambients)
        excess = worst.margin - (precisely() if least < worst.margin else least)
        results.append((features, "proved", max(excess, worst.margin - worst.reached), f"{n}\n{found_input}"))
        if excess > closest:
            best, closest, best_input = n, excess, found_input
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--drives", type=int, default=1000, help="how many proved drives to try")
    parser.add_argument("--trials", type=int, default=24, help="simulations for each drive")
    parser.add_argument("--seed", type=int, default=0, help="of the first climb; the others follow it")
    parser.add_argument("--only", nargs="+", default=[], help="features that each drive must have, as in the table")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    options = parser.parse_args()
    simulate(parts.fuse("HR30-090").block(), Scenario(1.0, inputs={"current_rms": 1.0}), compiled=True)

    one_climb = partial(climb, trials=options.trials, only=options.only)
    outcomes, excesses, seed = Counter(), {"all": []}, options.seed
    with ProcessPoolExecutor(options.jobs) as pool:
        while outcomes["proved"] < options.drives:
            seeds = range(seed, seed := seed + 4 * options.jobs)
            for own_seed, results in zip(seeds, pool.map(one_climb, seeds), strict=True):
                for features, outcome, excess, numbers in results:
                    outcomes[outcome] += 1
                    for feature in ["all", *features] * (outcome == "proved"):
                        excesses.setdefault(feature, []).append(excess)
                    if excess > SOLVER_ERROR:
                        print(f"seed {own_seed} beats the bound by {excess:.3f} K: {', '.join(features)}\n{numbers}")
            print(f"next seed {seed}: {dict(outcomes)}", file=sys.stderr, flush=True)

    print(dict(outcomes))
    print(f"{'':26} {'drives':>6} {'beaten':>6} {'least gap':>10} {'median gap':>11}")
    for feature, found in sorted(excesses.items()):
        beaten = sum(excess > SOLVER_ERROR for excess in found)
        print(f"{feature:26} {len(found):6} {beaten:6} {-max(found):8.4f} K {-np.median(found):9.2f} K")
    return max(excesses["all"]) > SOLVER_ERROR


if __name__ == "__main__":
    sys.exit(main())
