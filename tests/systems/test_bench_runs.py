"""What a comparison with bench measurements needs: given times, means over windows, an initial speed and no fuse."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from common import BARE, CYCLING

from ptcdrive.blocks import BankMonitor, DCLink, DCMotor, Element, HBridge, Monitor, SlewLimiter
from ptcdrive.systems import Bank, Drive, Robot, Scenario, simulate

# Its speed is 24 rad/s per unit of command, through one lag of J·R/(Kt·Ke) = 0.1 s.
MOTOR = DCMotor(resistance=2.0, inductance=1e-4, ke=0.5, kt=0.5, inertia=0.0125)
LINEAR = Drive(MOTOR, HBridge(20e3, mode="synchronous", idle="brake", model="rectangular"), link=DCLink(12.0))
JAM = Scenario(6.0, 1.0, locked=True)
TIMES = np.array([0.0, 0.013, 0.1, 0.25, 0.3])


@dataclass(frozen=True)
class MyFuse(Element):
    def declare(self):
        return BARE.fuse.declare()


def test_a_drive_with_no_fuse_follows_its_closed_form_from_an_initial_speed():
    run = simulate(LINEAR, Scenario(0.5, 1.0, initial_speed=-6.0), times=TIMES, tolerance=1e-8)
    np.testing.assert_array_equal(run.time, TIMES)
    np.testing.assert_allclose(run["speed"], 24 - 30 * np.exp(-TIMES / 0.1), atol=1e-5)
    assert run.summary.duration == 0.5 and not run.summary.peaks and "estimated_temperature" not in run


@pytest.mark.parametrize("window", [0.05, 0.2, np.array([0.1, 0.0, 0.087, 0.15, 0.05])])
def test_a_window_gives_the_mean_however_the_signal_jumps_in_it(window):
    step = 0.07  # s, when the command goes from 0 to 1

    def angle(times):
        since = np.maximum(times - step, 0.0)
        return 24 * (since + 0.1 * np.expm1(-since / 0.1))

    run = simulate(LINEAR, Scenario(0.3, [(step, 1.0)]), times=TIMES, window=window, tolerance=1e-8)
    starts = np.maximum(TIMES - window, 0.0)
    lengths = np.maximum(TIMES - starts, 1e-300)
    np.testing.assert_allclose(run["speed"], (angle(TIMES) - angle(starts)) / lengths, atol=1e-4)
    np.testing.assert_allclose(run["command"], np.maximum(TIMES - np.maximum(starts, step), 0) / lengths, atol=1e-12)


def test_abutting_windows_add_up_to_the_mean_of_a_sampled_run_that_goes_on_from_another():
    drive = replace(CYCLING, monitor=Monitor(sample_time=0.02))
    start = simulate(drive, replace(JAM, duration=3.0))
    run = simulate(drive, replace(JAM, duration=2.0), start=start, output_step=0.25, window=0.25)
    assert run.time[0] == 3.0 and [event.kind for event in run.events] == ["engage"]
    assert run["current"][1:].mean() == pytest.approx(run.summary.mean["current"], rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [0.2, 0.1]}, "must rise"),
        ({"times": [7.0]}, "within the scenario's 6 s"),
        ({"times": []}, "at least one"),
        ({"times": [np.nan]}, "finite"),
        ({"times": [1.0], "output_step": 1.0}, "not both"),
        ({"window": 0.1}, "needs the times"),
        ({"times": [1.0], "window": [0.1, 0.1]}, "one for each"),
        ({"times": [1.0], "window": -0.1}, ">= 0"),
    ],
)
def test_bad_times_and_windows_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(LINEAR, JAM, **options)


def test_an_initial_speed_goes_to_the_shaft_that_it_names():
    robot = Robot({"bank": Bank(dict.fromkeys("abcd", LINEAR))}, {"main": DCLink(12.0)}, {"axle": ["a", "b"]})
    run = simulate(robot, Scenario(0.1, initial_speed={"axle": 3.0, "c": -2.0}), times=0.0)
    assert [run[f"{shaft}_speed"][0] for shaft in ("axle", "c", "d")] == [3.0, -2.0, 0.0]
    with pytest.raises(ValueError, match="name in initial_speed 'a'"):
        simulate(robot, Scenario(0.1, initial_speed={"a": 3.0}))
    with pytest.raises(ValueError, match="must not give an initial_speed"):
        simulate(robot, Scenario(0.1, initial_speed=3.0), start=run)
    with pytest.raises(ValueError, match="nothing that it applies to"):
        simulate(LINEAR, Scenario(0.1, speed=1.0, initial_speed=3.0))


def test_without_its_fuse_a_drive_runs_as_it_does_while_the_fuse_is_cold():
    drive, scenario = replace(BARE, slew=SlewLimiter(5.0)), Scenario(0.5, 0.8)
    assert drive.motor.includes_fuse
    with_fuse, without = (simulate(one, scenario, times=TIMES) for one in (drive, replace(drive, fuse=None)))
    np.testing.assert_allclose(without["current"], with_fuse["current"], atol=1e-4)


def test_a_users_fuse_fills_the_slot_of_a_drive_and_of_a_bank():
    assert simulate(replace(BARE, fuse=MyFuse()), JAM).trip_time == pytest.approx(simulate(BARE, JAM).trip_time, 1e-4)
    own = replace(CYCLING, fuse=MyFuse(), monitor=Monitor(fuse=BARE.fuse))
    assert simulate(own, JAM).events == simulate(CYCLING, JAM).events
    assert own._fuse_resistance == pytest.approx(BARE.fuse.resistance)
    banks = (Bank({"a": BARE}, fuse, CYCLING.limiter, BankMonitor(BARE.fuse)) for fuse in (MyFuse(), BARE.fuse))
    theirs, ours = (simulate(Robot({"bank": bank}, {"main": BARE.link}), JAM).events for bank in banks)
    assert theirs == ours != ()


def test_a_limiter_needs_a_fuse_that_its_monitor_can_model():
    for fuse in (None, MyFuse()):
        with pytest.raises(ValueError, match=r"Monitor\(fuse="):
            replace(CYCLING, fuse=fuse)
    with pytest.raises(ValueError, match="monitor of drive 'a'"):
        Bank({"a": LINEAR}, BARE.fuse, CYCLING.limiter)
    with pytest.raises(TypeError, match=r"roles\.Fuse"):
        replace(BARE, fuse=MOTOR)
