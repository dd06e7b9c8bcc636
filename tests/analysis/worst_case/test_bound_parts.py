"""Each step of docs/theory/worst_case.md, against values that are computed without it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from common import BARE, REAL_LINK, needs_numba
from pytest import approx
from scipy.ndimage import map_coordinates

from ptcdrive.analysis import Tolerances
from ptcdrive.analysis._worst_case import exposure, linear_program
from ptcdrive.analysis._worst_case.constraints import _max_between
from ptcdrive.analysis._worst_case.current_tables import Grid, lower_heating, upper_heating
from ptcdrive.analysis._worst_case.envelope import envelope_of_points
from ptcdrive.analysis._worst_case.foster import FosterNetwork
from ptcdrive.analysis._worst_case.linear_program import Constraint, Program
from ptcdrive.analysis._worst_case.shaft_paths import ShaftPaths
from ptcdrive.analysis._worst_case.static_envelope import lipschitz_bound
from ptcdrive.analysis._worst_case.uncertain_plant import Measures, Plant
from ptcdrive.blocks import DCLink, HBridge, Sensor
from ptcdrive.blocks._physics.pwm import LEAST_DUTY, MODES

pytestmark = needs_numba

THREE_LAGS = FosterNetwork((0.0052, 0.5654, 0.4294), (0.0578, 14.05, 178.3))
MEAN, RMS, SUPPLY_MEAN, SUPPLY_RMS = range(4)


def uncertain(drive, tolerances=None, estimated=RMS, heating=RMS):
    plant = Plant(drive.freeze_monitor(), tolerances or Tolerances())
    return plant.uncertain_drive("", 25.0, Measures(estimated, heating))


def random_points(where, generator, count):
    """Duty, source voltage, sag and speed over the top speed. A third of the duties are at or near an end."""
    duty = np.choose(
        generator.integers(6, size=count), [1.0, 10 ** generator.uniform(-7, -1, count), *generator.random((4, count))]
    )
    source, sag = generator.uniform(*where.sources, count), generator.uniform(*where.sags, count)
    return duty, source, sag, generator.uniform(-1, 1, count)


def test_the_envelope_lies_above_every_point_and_touches_their_hull():
    generator = np.random.default_rng(0)
    estimated = generator.uniform(0, 16, 5000)
    heating = (np.sqrt(estimated) + 0.2) ** 2 * np.append(np.ones(2500), generator.random(2500))
    envelope = envelope_of_points(estimated, heating, typical=0.1)
    assert (envelope.at(estimated) >= heating - 1e-12).all()
    assert envelope.at([0.5, 4.0]) == approx((np.sqrt([0.5, 4.0]) + 0.2) ** 2, rel=2e-3)
    assert envelope.widths.sum() == approx(envelope.max_estimated)


@pytest.mark.parametrize("seed", range(4))
def test_the_dual_is_never_below_the_primal_however_coarse_its_intervals(seed):
    generator = np.random.default_rng(seed)
    estimated = np.linspace(0, 16, 400)
    envelope = envelope_of_points(estimated, (np.sqrt(estimated) + generator.uniform(0, 0.3)) ** 2, 0.1)
    limit = generator.uniform(0.3, 2.0)
    constraint = Constraint(THREE_LAGS, generator.choice([0.0, 0.05]), limit, limit)
    program = Program(THREE_LAGS.slowed(generator.uniform(0.5, 2.0)), envelope, [constraint])
    coarse, fine = (linear_program.solve(program, linear_program.age_intervals(program, g)) for g in (1.8, 1.1))
    assert coarse.dual >= coarse.primal and fine.primal <= fine.dual <= 1.02 * fine.primal

    edges = linear_program.age_intervals(program, 1.1)
    history = linear_program.hottest_history(program, edges)
    assert min(coarse.dual, fine.dual) >= -np.diff(program.real.tail(edges)) @ envelope.at(history) > 0.97 * fine.dual


def test_the_response_between_two_time_constants_is_under_the_sinusoid():
    factors = np.exp(np.linspace(0, 1.2, 41))
    for age in np.geomspace(0.01, 500, 30):  # every response is a sum of those to impulses
        responses = [THREE_LAGS.slowed(factor).impulse(age) for factor in factors]
        assert max(responses) <= _max_between(responses[0], responses[-1], 1.2) * (1 + 1e-12)


def interpolate_table(grid, points, table):
    """Linearly in the coordinates in which the grid is regular."""
    source, sag, duty, fraction = points
    idle = np.arcsin((np.minimum(duty, LEAST_DUTY) / LEAST_DUTY) ** (1 / 4)) / (np.pi / 2)
    switching = np.arcsin(np.sqrt(np.maximum(duty - LEAST_DUTY, 0.0) / (1 - LEAST_DUTY))) / (np.pi / 2)
    sags = np.linspace(0, 1, grid.sag_steps + 1) ** grid.sag_power
    (low, high), (least, most) = grid.range.sources, grid.range.sags
    places = [
        grid.source_steps * (1 / source - 1 / high) / (1 / low - 1 / high),
        np.interp(sag, least + (most - least) * sags, range(len(sags))),
        1 + grid.idle_steps * idle + grid.duty_steps * switching,
        grid.speed_steps * (1 + fraction),
    ]
    return source * map_coordinates(table / grid.nodes().source, places, order=1, mode="nearest")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("frequency", [120.0, 1150.0, 20e3])
@pytest.mark.parametrize("link", [DCLink(7.2), REAL_LINK], ids=["ideal", "real link"])
def test_even_coarse_tables_enclose_the_currents_between_their_nodes(mode, frequency, link):
    sensors = {"speed": Sensor(offset=0.3), "link_voltage": Sensor(gain=0.98, offset=0.1)}
    drive = replace(BARE, bridge=HBridge(frequency, 0.3, mode=mode), link=link, sensors=sensors)
    generator = np.random.default_rng(1)
    for measure in (MEAN, RMS, SUPPLY_RMS):
        one = uncertain(drive, Tolerances(battery=(0.9, 1.1)), measure, measure)
        grid = Grid(one.range, 2, 3 if link.resistance else 0, 72, speed_steps=16, idle_steps=12, sag_power=3)
        duty, source, sag, fraction = random_points(one.range, generator, 4000)
        voltage, speed = source * (1 - sag), fraction * source * one.range.speed_per_volt

        interpolated = partial(interpolate_table, grid, (source, sag, duty, fraction))
        (real,), (model,) = one.real.circuits, one.estimate.circuits
        true = real.currents(duty, 0.0, voltage, real.ke * speed)[measure] ** 2
        read_speed = speed + generator.uniform(-0.3, 0.3, len(duty))
        read_voltage = 0.98 * voltage + generator.uniform(-0.1, 0.1, len(duty))
        estimated = model.currents(duty, 0.0, read_voltage, model.ke * read_speed)[measure] ** 2
        assert (interpolated(upper_heating(one.heating, grid)) - true).min() > -1e-9
        assert (estimated - interpolated(lower_heating(one.estimate, grid))).min() > -1e-9


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("frequency", [120.0, 1150.0, 20e3])
def test_the_lipschitz_bound_holds_inside_the_tolerances_and_is_nearly_reached(mode, frequency):
    factors = {"motor.ke": (0.95, 1.05), "bridge.diode_drop": (0.9, 1.1), "bridge.series_resistance": (0.5, 1.5)}
    drive = replace(BARE, bridge=HBridge(frequency, 0.1, mode=mode), sensors={"link_voltage": Sensor(gain=0.97)})
    one = uncertain(drive, Tolerances(motor_resistance=(0.8, 1.2), factors=factors))
    ratio, offset = lipschitz_bound(one.heating, one.estimate, one.range)
    generator, (model,), closest = np.random.default_rng(2), one.estimate.circuits, 0.0
    for _ in range(20):
        pwm = model.pwm._replace(
            diode_drop=0.75 * generator.uniform(0.9, 1.1), series_resistance=generator.uniform(0.05, 0.15)
        )
        resistance, ke = model.resistance * generator.uniform(0.8, 1.2), model.ke * generator.uniform(0.95, 1.05)
        real = model._replace(pwm=pwm, resistance=resistance, ke=ke)
        duty, source, _, fraction = random_points(one.range, generator, 2000)
        speed = fraction * one.range.top_speed
        estimated = model.currents(duty, 0.0, 0.97 * source, model.ke * speed)[RMS]
        closest = max(closest, (real.currents(duty, 0.0, source, ke * speed)[RMS] / (ratio * estimated + offset)).max())
    assert 0.8 < closest <= 1


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("frequency", [120.0, 1150.0, 20e3])
def test_the_corners_cover_the_inside_of_the_tolerances(mode, frequency):
    """For the ranges in which a current is only known to be monotone from such checks."""
    generator = np.random.default_rng(3)
    paths = ["motor.inductance", "motor.resistance", "bridge.pwm_frequency", "bridge.series_resistance"]
    paths += ["link.resistance", "link.capacitance", "link.esr"]
    drive = replace(BARE, bridge=HBridge(frequency, 0.3, mode=mode), link=REAL_LINK)
    duty, source, sag, fraction = random_points(uncertain(drive).range, generator, 500)

    def sizes(circuit):
        currents = circuit.currents(duty, 0.0, source * (1 - sag), fraction * source)
        forward_torque, supply_mean = np.maximum(currents[MEAN], 0.0), np.abs(currents[SUPPLY_MEAN])
        # The bound does not use the mean supply current in fast decay.
        return np.array([forward_torque, currents[RMS], currents[SUPPLY_RMS], supply_mean * (mode != "fast-decay")])

    corners = uncertain(drive, Tolerances(factors=dict.fromkeys(paths, (0.7, 1.3)))).real.circuits
    largest = np.max([sizes(corner) for corner in corners], axis=0)
    for factors in generator.uniform(0.7, 1.3, (10, len(paths))):
        point = {path: (factor, factor) for path, factor in zip(paths, factors, strict=True)}
        (inside,) = uncertain(drive, Tolerances(factors=point)).real.circuits
        assert (sizes(inside) <= largest + 1e-9).all()


def test_the_shafts_paths_are_those_of_a_first_order_lag():
    speeds, rate = np.arange(201.0), 0.8
    paths = ShaftPaths(rate * (200 - speeds[None]))
    assert paths.reach()[0] == approx(200 - (200 - speeds) * np.exp(-rate), abs=1e-6)
    slowest = np.maximum(200 - np.outer(200 - speeds, np.exp(rate * np.linspace(0.00025, 0.99975, 2000))), 0.0)
    exact = ((200 - slowest) ** 2).mean(axis=1)
    bound = paths.mean_along_slowest((200 - speeds[None]) ** 2)[0]
    assert (bound >= exact - 1e-6).all() and (bound <= exact + 0.02 * exact[0]).all()


def random_samples(one, period, driving_load, generator, count):
    """Integrate the shaft through one sample under a load that jams, slows, holds or pushes it at random instants.

    Returns the source's voltage, the speeds at both ends over the top speed, and the estimated and the true heating.
    """
    (real,), (model,), shaft = one.real.circuits, one.estimate.circuits, one.shaft
    duty, source, _, first = random_points(one.range, generator, count)
    top = source * one.range.speed_per_volt
    first = np.where(generator.random(count) < 0.5, first, np.clip(duty + generator.normal(0, 0.1, count), 0, 1))
    speed, heating, steps = first * top, 0.0, 100
    estimated = model.currents(duty, 0.0, source, model.ke * speed)[RMS] ** 2
    slowed = np.choose(generator.integers(3, size=count), [0.0, 1.0, generator.random(count)])
    held_for = np.where(generator.random(count) < 0.5, 0, generator.integers(steps + 1, size=count))
    push = driving_load * generator.choice([-1, 1], count)
    speed = slowed * speed

    def acceleration(speed):
        torque = one.torque_constant * real.currents(duty, 0.0, source, real.ke * speed)[MEAN] + push
        way = np.where(speed == 0, np.sign(torque), np.sign(speed))
        net = (torque - way * shaft.dry_friction - shaft.viscous_friction * speed) / shaft.inertia
        return np.where((speed == 0) & (np.abs(torque) <= shaft.dry_friction), 0.0, net)

    for step in range(steps):
        moved = (step >= held_for) * period / steps
        middle = speed + moved / 2 * acceleration(speed)
        heating += real.currents(duty, 0.0, source, real.ke * middle)[RMS] ** 2 / steps
        after = np.clip(speed + moved * acceleration(middle), -top, top)
        speed = np.where(after * speed < 0, 0.0, after)  # friction acts on each side of rest
    return source, np.abs(first), np.abs(speed) / top, estimated, heating


@pytest.mark.parametrize(
    ("mode", "frequency", "period", "driving_load", "battery"),
    [
        ("asynchronous", 1150.0, 0.02, 0.0, None),
        ("asynchronous", 20e3, 0.005, 0.5, None),
        pytest.param("asynchronous", 1150.0, 0.02, 0.0, (0.9, 1.1), marks=pytest.mark.slow),
        *(pytest.param(mode, 5e3, 0.05, 0.1, None, marks=pytest.mark.slow) for mode in MODES[1:]),
    ],
)
def test_the_dissipation_inequality_holds_on_random_samples(mode, frequency, period, driving_load, battery):
    one = uncertain(replace(BARE, bridge=HBridge(frequency, 0.3, mode=mode)), Tolerances(battery=battery))
    exposed = exposure.Exposure((one,), period, driving_load)
    source, first, last, estimated, heating = random_samples(one, period, driving_load, np.random.default_rng(4), 6000)

    relative = source / one.range.sources[1]
    at_nodes = np.sqrt(exposure._sample_models(exposed)[0].source_scale.ravel())

    def stored_heating(storage):
        at_top_voltage = storage[len(storage) // 2 :] if battery else storage
        speeds = np.linspace(0, 1, len(at_top_voltage))
        change = np.interp(last, speeds, at_top_voltage) - np.interp(first, speeds, at_top_voltage)
        return relative * np.interp(1 / relative, 1 / at_nodes, at_nodes) * change / period

    envelope = exposure.envelope(exposed)
    for slope, offset, storage in zip(envelope.slopes, envelope.offsets, envelope.storage, strict=True):
        assert storage.min() >= 0
        assert (heating + stored_heating(storage) - slope * estimated).max() <= offset
    clamped = exposure.clamped(exposed, 0.6)
    allowed = estimated <= 0.6**2
    assert 0.6 * clamped.level < (heating + stored_heating(clamped.storage))[allowed].max() <= clamped.level
    assert heating[allowed].max() <= clamped.peak + 1e-12
