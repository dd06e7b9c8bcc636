from dataclasses import replace

import numpy as np
import pytest
from common import BARE, table
from pytest import approx

from ptcdrive.analysis import duty_curves, free_speed
from ptcdrive.blocks import DCLink, DutyClamp, HBridge, Monitor, parts

MODES = ["asynchronous", "synchronous", "antiphase", "fast-decay"]
POINT = ["v_supply", "v_emf", "resistance", "inductance"]


def random_points(count=3000):
    """Duty, V, e, R and L at 1 kHz, for λ from 1e-4 to 1e5, with the edge cases mixed in."""
    rng = np.random.default_rng(1)
    duty = np.where(rng.random(count) < 0.1, rng.choice([-1, 0, 1e-12, 1], count), rng.uniform(-1, 1, count))
    voltage = np.where(rng.random(count) < 0.1, 0, rng.uniform(0, 24, count))
    emf = np.where(rng.random(count) < 0.1, rng.choice([0, -0.75], count), rng.uniform(-30, 30, count))
    resistance = 10 ** rng.uniform(-1.5, 2, count)
    return duty, voltage, emf, resistance, 1e-3 * resistance / 10 ** rng.uniform(-4, 5, count)


@pytest.mark.parametrize(("name", "count"), [("bridge_currents", 126), ("fast_decay_currents", 72)])
def test_matches_the_switched_circuit(name, count):
    rows = table(name)
    assert len(rows) == count
    for row in rows:
        bridge = HBridge(row["pwm_frequency"], row["series_resistance"], row["diode_drop"], str(row["mode"]))
        c = bridge.currents(row["duty"], *(row[name] for name in POINT))
        expected = [row[name] for name in ("i_mean", "i_rms", "i_min", "i_max", "i_supply")]
        assert [c.mean, c.rms, c.minimum, c.maximum, c.supply] == approx(expected, abs=1e-3 * 7.2 / 2.5)


def test_single_lambda_matches_the_firmware():
    rows, bridge = table("firmware_currents"), replace(BARE.bridge, model="single-lambda")
    currents = bridge.currents(bridge.duty_from_counts(rows["command"]), *(rows[name] for name in POINT))
    assert currents.mean == approx(rows["i_mean"], abs=1e-4)


def test_free_speed_matches_the_bench():
    rows, drive = table("free_speed"), replace(BARE, bridge=parts.bridge("vex-mc29"))
    counts = np.linspace(8, 80, 300)
    share = free_speed(drive, drive.bridge.duty_from_counts(counts)) / free_speed(drive, 1.0)
    assert np.interp(rows["speed_of_127"] / 127, share, counts) == approx(rows["command"], abs=2.5)


def test_approximations_are_their_formulas():
    point = 0.6, 12.0, 3.0, 2.0, 1e-3
    assert HBridge(1000, model="rectangular").currents(*point).mean == approx((12 - 3) * 0.6 / 2)
    assert HBridge(1000, model="triangular").currents(*point).mean == approx((12.75 * 0.6 - 0.75 - 3) / 2)


def test_duty_curves_reach_the_limits_of_lambda():
    curves = duty_curves(replace(BARE, bridge=HBridge(1000)), [1e-4, 1e5])
    duty, ke = curves.duty[40:], BARE.motor.ke
    assert curves.free_speed[0, 40:] == approx((7.95 * duty - 0.75 - 0.2 * 1.5) / ke, rel=1e-3)
    assert curves.free_speed[1, 40:] == approx((7.2 - 0.2 * 1.5 / duty) / ke, rel=1e-3)
    assert curves.stall_rms[1] == approx(4.8 * np.sqrt(curves.duty), abs=1e-3)


@pytest.mark.parametrize("mode", ["asynchronous", "fast-decay"])
def test_coast_and_brake(mode):
    coast, brake = (
        HBridge(1000, mode=mode, idle=idle).currents(0, 7.2, [3, 10.7], 2, 1e-3) for idle in ("coast", "brake")
    )
    assert coast.mean == approx([0, -1]) and coast.supply == approx([0, -1])
    assert brake.mean == approx([-1.5, -5.35]) and brake.supply == approx([0, 0])


@pytest.mark.parametrize("mode", MODES)
def test_is_finite_odd_and_passive(mode):
    bridge = HBridge(1000, 0.3, mode=mode)
    duty, voltage, emf, resistance, inductance = random_points()
    c, mirrored = (bridge.currents(s * duty, voltage, s * emf, resistance, inductance) for s in (1, -1))
    scale = (voltage + abs(emf) + 1) / resistance
    assert all(np.isfinite(value).all() for value in vars(c).values())
    assert (abs(c.mean + mirrored.mean) <= 1e-9 * scale).all()
    assert (abs(c.supply - mirrored.supply) <= 1e-9 * scale).all()
    assert (c.rms >= abs(c.mean) * (1 - 1e-12)).all()
    assert (c.minimum - 1e-9 * scale <= c.mean).all() and (c.mean <= c.maximum + 1e-9 * scale).all()
    # What the supply gives, less what the shaft and the resistors take, is left for the diodes.
    left = (voltage * c.supply - emf * c.mean - resistance * c.rms**2 - 0.3 * c.supply_rms**2) / scale**2 / resistance
    assert (left > -1e-9).all() if mode in ("asynchronous", "fast-decay") else (abs(left) < 1e-9).all()


@pytest.mark.parametrize("frequency", [120, 1150, 15000])
@pytest.mark.parametrize("duty", [0.1, 0.6])
@pytest.mark.parametrize(("mode", "lowest"), [("asynchronous", -3), ("fast-decay", -11)])
def test_is_continuous_across_conduction_boundaries(mode, lowest, frequency, duty):
    emf = np.arange(lowest, 11.001, 0.002)
    c = HBridge(frequency, 0.3, mode=mode).currents(duty, 7.2, emf, 1.5, 650e-6)
    assert c.conduction.min() < 0.99 and c.conduction.max() == approx(1)
    for value in (c.mean, c.rms, c.supply):
        assert abs(np.diff(value)).max() <= 1.01 * 0.002 / 1.5  # no steeper than the resistance allows


@pytest.mark.parametrize("mode", MODES)
def test_inverse(mode):
    bridge, duty = HBridge(1150, 0.3, mode=mode), np.array([-1, -0.7, -0.1, 0.05, 0.5, 1])
    for emf in (0.0, 3.0, -3.0):
        point = 7.2, emf, 1.5, 650e-6
        assert bridge.duty_for(bridge.currents(duty, *point).mean, *point) == approx(duty)


def test_inverse_says_when_there_is_none():
    with pytest.raises(ValueError, match="between -4 and 4 A"):
        BARE.bridge.duty_for(5, 7.2, 0, 1.5, 650e-6)
    with pytest.raises(ValueError, match="jumps past"):
        BARE.bridge.duty_for(0.5, 7.2, -5, 1.5, 650e-6)


def test_command_scale():
    mc29 = parts.bridge("vex-mc29")
    assert mc29.duty_from_counts([45, 90, -127]) == approx([45 * 128 / (90 * 127), 1, -1])
    assert mc29.counts_from_duty(mc29.duty_from_counts(45)) == approx(45)


@pytest.mark.parametrize("measure", ["rms", "mean"])
@pytest.mark.parametrize("idle", ["coast", "brake"])
@pytest.mark.parametrize("mode", MODES)
def test_a_limiter_never_raises_the_duty_and_meets_its_current(mode, idle, measure):
    bridge, motor = HBridge(1150, 0.3, mode=mode, idle=idle), BARE.motor
    clamp = DutyClamp(Monitor(motor, bridge, BARE.fuse, measure=measure)).block()
    for asked, allowed, speed in np.random.default_rng(2).uniform([-1, 0, -12], [1, 4, 12], (300, 3)):
        duty, coast = clamp.output(0, [], [asked, allowed, speed, 7.2, 1.5])
        assert abs(duty) <= abs(asked) and duty * asked >= 0
        assert clamp.output(0, [], [-asked, allowed, -speed, 7.2, 1.5]) == approx([-duty, coast])
        if not coast:
            current = abs(getattr(bridge.currents(duty, 7.2, motor.ke * speed, 1.5, motor.inductance), measure))
            assert current <= allowed if duty == asked else current == approx(allowed)


def test_static_curves_feel_the_links_sag():
    drive = replace(BARE, link=DCLink(7.2, 0.2))
    assert duty_curves(drive, [2]).stall_current[0, -1] == approx(3.6)
    assert free_speed(drive, 1) == approx((7.2 - 0.2 * 2.0) / BARE.motor.ke)
