"""What the compiled header does with the faults that firmware meets."""

import ctypes
import math
import re

import numpy as np
import pytest
from common import BARE, GAIN, TAU
from compiled import BANK, DRIVES, SAMPLE, Firmware, firmware, needs_gcc, sampled
from pytest import approx

from ptcdrive.analysis import firmware_header
from ptcdrive.blocks import CurrentLimiter
from ptcdrive.systems import Scenario, simulate

pytestmark = [needs_gcc, pytest.mark.apart]
NAN, INF = math.nan, math.inf
LIMITERS = [*list(DRIVES)[:9], "fast decay", "ambient", "walk-through"]


def limited(key):
    """Firmware that has been limiting a stall for a moment, and its command."""
    c = firmware(key)
    while not (c.state.limiting and c.state.output < 0.6):
        c.step()
    return c, c.run(0.1)


@pytest.mark.parametrize("key", ["temperature", "four lags", "sensor", "synchronous", "ambient", "walk-through"])
@pytest.mark.parametrize("bad", [-5700, 3.4e38, -3.4e38, 400, NAN, INF])
def test_no_one_reading_heats_the_estimate(key, bad):
    # K that coasting for one sample saves. The walk-through's monitor assumes a fuse that heats 1.6 times as fast.
    saved = 1.6 if key == "walk-through" else 1.0
    for argument in firmware(key).arguments[1:]:
        c, twin = firmware(key), firmware(key)
        c.run(1), twin.run(1.02)
        assert c.step(**{argument: bad}) == 0 and c.state.fault and c.state.coast
        assert c.run(0.2) == approx(twin.run(0.2), abs=0.02) and not c.state.fault and not c.state.coast
        assert twin.state.temperature - saved < c.state.temperature <= twin.state.temperature


@pytest.mark.parametrize("key", LIMITERS)
@pytest.mark.parametrize("volts", [0, -7.2, 1e-30, 2])
def test_a_dead_battery_reading_gives_no_more_than_the_last_safe_command(key, volts):
    c, safe = limited(key)
    assert max(c.step(volts=volts) for _ in range(3)) == 0 < safe and c.state.fault and c.state.limiting


@pytest.mark.parametrize("bad", [{"speed": NAN}, {"volts": INF}, {"dt": NAN}, {"dt": -1}, {"command": NAN}])
def test_the_slew_limit_starts_from_rest_after_a_fault(bad):
    c = firmware("mc29, slew")
    assert c.run(1, speed=11) == 1
    assert c.step(**{"command": 0, **bad}) == 0 and [c.step(0) for _ in range(30)] == [0] * 30
    assert [c.step(1) for _ in range(3)] == approx([0, 0.06, 0.12])


@pytest.mark.parametrize("key", ["temperature", "four lags", "current", "own limiter"])
@pytest.mark.parametrize("dt", [4295, 3.4e38, INF])
def test_a_timer_that_wraps_earns_no_more_cooling_than_the_longest_step(key, dt):
    (c, _), (twin, _) = limited(key), limited(key)
    c.step(dt=dt), twin.step(dt=1.0)
    assert c.state.fault and not twin.state.fault
    for member in {"temperature", "filtered", "count"} & set(c.members()):
        assert getattr(c.state, member) == getattr(twin.state, member)


@pytest.mark.parametrize("key", [*LIMITERS, "exponential law"])
@pytest.mark.parametrize("seconds", [0, 10, 100, 4295])
def test_a_sleep_cools_as_a_rest_does(key, seconds):
    (c, _), (twin, _) = limited(key), limited(key)
    twin.run(0.3, command=0, dt=1e-2), c.run(0.3, command=0, dt=1e-2)
    c.call("sleep", seconds)
    for _ in range(seconds):
        twin.step(0, dt=1.0)
    assert not c.state.fault and c.state.limiting == twin.state.limiting
    for member in {"temperature", "filtered", "count"} & set(c.members()):
        assert getattr(c.state, member) == approx(getattr(twin.state, member), abs=0.05)


@pytest.mark.parametrize("key", ["temperature", "late sensor"])
def test_a_sleep_ends_the_last_current(key):
    c = firmware(key)
    c.run(0.5)
    rise = c.state.temperature - 25
    for seconds in (NAN, -5, INF, 20):
        c.call("sleep", seconds)
    assert c.state.temperature == approx(25 + rise * math.exp(-20 / TAU), abs=1e-3)


def test_a_slow_filter_at_20_khz_engages_when_python_does():
    drive = sampled(BARE, {"sample_time": 5e-5}, limiter=CurrentLimiter(3.95, filter_time=60.0))
    loop = "while (!s->limiting && k++ < 9000000) ptc_step(s, 1, 0, 7.2f, 5e-5f);"
    c = Firmware(firmware_header(drive) + f"int run(ptc_state *s) {{ int k = 0; {loop} return k; }}")
    seconds = 5e-5 * c.library.run(ctypes.byref(c.state))
    sturdy = sampled(drive, {"sample_time": None, "fuse": BARE.fuse}, fuse=type(BARE.fuse)(9.0, 99.0))
    assert seconds == approx(simulate(sturdy, Scenario(300, 1.0, locked=True)).events[0].time, rel=1e-3)
    assert seconds == approx(60 * math.log(4 / 0.05), rel=1e-3)
    assert c.state.temperature == approx(25 - 16 * GAIN * math.expm1(-seconds / TAU), rel=1e-5)


@pytest.mark.parametrize("key", ["four lags", "own limiter", "mc29, slew", "ambient"])
def test_the_state_carries_over_a_reset(key):
    (c, _), memory, after = limited(key), ctypes.create_string_buffer(512), firmware(key)
    c.call("save", memory)
    assert after.call("resume", memory, 0.2) == 1
    c.call("sleep", 0.2)
    assert after.members() == c.members() and after.state.limiting


@pytest.mark.parametrize("key", LIMITERS)
def test_with_no_good_memory_it_starts_hot(key):
    c, hot, memories = firmware(key), firmware(key), [ctypes.create_string_buffer(512) for _ in range(3)]
    hot.call("init_hot")
    c.call("save", memories[0])
    memories[0][5] = b"\x01"
    firmware("brake, mean").call("save", memories[1])
    for memory in memories:  # damaged, another header's, and blank
        assert c.call("resume", memory, 1000.0) == 0 and c.members() == hot.members()
    assert c.state.temperature == 100 and max(c.step() for _ in range(5)) < 0.5
    c.run(600, command=0, dt=1.0)
    assert c.step() > 0.7


def test_a_damaged_state_starts_hot():
    c = firmware("four lags")
    c.state.temperature_rise_2 = NAN
    assert c.step() == 0 and c.state.fault and c.state.coast and c.state.temperature == 100


def any_floats(random, usual):
    """Ordinary values, edge cases, and any bits at all."""
    odd = [0.0, -0.0, 1e-45, -1e-45, 1e-38, 1e-4, 1.0, -1.0, 2.4, 10.8, 18.03, -18.03, 3.4e38, -3.4e38, INF, -INF, NAN]
    bits = np.frombuffer(random.bytes(4 * usual.size), np.float32).reshape(usual.shape)
    kind = random.choice(3, usual.shape, p=[0.8, 0.12, 0.08])
    return np.choose(kind, [usual.astype(np.float32), np.float32(random.choice(odd, usual.shape)), bits]).tolist()


def most_calls(c):
    return int(re.search(r"at most (\d+) times", c.header)[1])


@pytest.mark.parametrize("key", DRIVES)
def test_any_floats_leave_it_safe_and_good_ones_bring_it_back(key):
    c, random = firmware(key), np.random.default_rng(list(DRIVES).index(key))
    most = most_calls(c)
    usual = random.uniform([-1.2, -18, 2.4, -10, 0], [1.2, 18, 10.8, 10, 0.3], (2500, 5))
    for command, speed, volts, amps, dt in any_floats(random, usual):
        output = c.step(command, speed, volts, dt, amps=amps)
        assert all(map(math.isfinite, c.members().values())) and c.calls.value <= most
        if DRIVES[key].slew:  # which takes time to come down
            command = c.state.slewed
        assert output == 0 or (abs(output) <= min(abs(command), 1) and output * command > 0 and not c.state.coast)
    c.run(3000, command=0, dt=1.0)
    fresh = firmware(key)
    assert [c.step() for _ in range(400)] == approx([fresh.step() for _ in range(400)], abs=1e-3)


def test_any_floats_leave_a_bank_safe():
    c, random = firmware("bank"), np.random.default_rng(0)
    names = [name for name, _ in c.inputs._fields_]
    usual = random.uniform(-1, 1, (1500, len(names) + 1)) * [1 if "command" in x else 9 for x in [*names, "dt"]]
    usual[:, names.index("main_link_voltage")], usual[:, -1] = 7.2, SAMPLE
    for *row, dt in any_floats(random, usual):
        c.step_robot((read := dict(zip(names, row, strict=True))).get, dt)
        assert all(map(math.isfinite, c.members().values())) and c.calls.value <= most_calls(c)
        for name, drive in BANK.drives.items():
            output = getattr(c.state, f"{name}_output")
            assert output == 0 or abs(output) <= (1 if drive.slew else abs(read[f"{name}_command"]))
    for _ in range(2000):
        c.step_robot(lambda name: 7.2 * (name == "main_link_voltage"), 1.0)
    c.step_robot(lambda name: 7.2 if name == "main_link_voltage" else 0.1)
    assert c.state.arm_output == approx(0.1) and c.state.bank_temperature == approx(25, abs=0.1)
