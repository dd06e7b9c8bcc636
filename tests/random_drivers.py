"""Seeded random drivers, written apart from those that `worst_case` itself tries."""

import numpy as np

from ptcdrive.systems import Scenario, simulate

_MOST_STEPS = 300


def _instants(generator, duration, pace):
    return np.append(0.0, np.cumsum(pace * generator.lognormal(0, 1, min(int(duration / pace), _MOST_STEPS))) + 1e-3)


def random_driver(seed, drive, duration, ambient):
    """Commands of any size and sign against random jams, jams just after samples, or a load that sets the speed."""
    generator = np.random.default_rng(seed)
    pace, period = 10 ** generator.uniform(-1, 1.3), drive.monitor.sample_time or 0.02
    times = _instants(generator, duration, pace)
    size = generator.choice([1.0, generator.uniform(0.1, 0.6)]) * np.ones(len(times))
    size = np.where(generator.random(len(times)) < generator.random(), generator.random(len(times)), size)
    size *= generator.random(len(times)) < generator.uniform(0.1, 1.5)
    sign = np.where(generator.random(len(times)) < generator.choice([0.0, 0.5]), -1, 1)
    if generator.random() < 0.3:
        times, sign, size = [0.0], np.ones(1), np.ones(1)
    changes = _instants(generator, duration, pace * 10 ** generator.uniform(-0.5, 1))
    if seed % 4 == 0:
        load = {"locked": True}
    elif seed % 4 == 1:
        load = {"locked": np.column_stack([changes, np.arange(len(changes)) % 2])}
    elif seed % 4 == 2:
        starts = period * round(generator.uniform(0.05, 1.5) / period) * np.arange(1, _MOST_STEPS) + period / 100
        edges = np.column_stack([starts, starts + period * generator.uniform(0.03, 0.98)]).ravel()
        load = {"locked": np.column_stack([edges, 1 - np.arange(len(edges)) % 2])}
    else:
        top = drive.link.voltage / (drive.motor.gear_ratio * drive.motor.ke)
        load = {"speed": np.column_stack([changes, top * generator.uniform(-1, 1, len(changes))])}
    return Scenario(duration, np.column_stack([times, sign * size]), ambient=ambient, **load)


def margin_left(seed, worst, duration):
    """By a random driver, at the corner of a `WorstCase`."""
    scenario = random_driver(seed, worst.system, duration, worst.scenario.ambient)
    return simulate(worst.system, scenario, output_step=duration).summary.margin
