from dataclasses import replace

import numpy as np
import pytest
from common import BARE, REAL_LINK
from pytest import approx

from ptcdrive.analysis import capacitor_ripple, link_ripple, pwm_waveform, size_capacitor
from ptcdrive.blocks import DCLink, HBridge
from ptcdrive.systems import Bank, Robot, Scenario, simulate


@pytest.mark.parametrize(
    ("a", "b", "load", "alignment", "rms", "peak_to_peak"),
    [
        (0.2, 0.8, 0, "center", 0.026833, 0.12),
        (0.1, 0.9, 0, "center", 0.020656, 0.08),
        (0.7, 0.1, 0, "center", 0.035496, 0.18),
        (0.7, 0.1, 1, "center", 0.491182, 1.09),
        (0.7, 0.1, 1, "edge", 0.492829, 1.12),
    ],
)
def test_the_published_table(a, b, load, alignment, rms, peak_to_peak):
    ripple = capacitor_ripple(duty_a=a, duty_b=b, load_current=load, reference_current=1, alignment=alignment)
    assert (round(ripple.rms, 6), round(ripple.peak_to_peak, 6)) == (rms, peak_to_peak)


@pytest.mark.parametrize("alignment", ["center", "edge"])
@pytest.mark.parametrize("seed", range(10))
def test_against_a_brute_force_waveform(seed, alignment):
    rng, count = np.random.default_rng(seed), 200_000
    a, b, load, reference = *rng.random(2), rng.normal() * 10 ** rng.uniform(-2, 0), rng.uniform(0.5, 2)
    t = (np.arange(count) + 0.5) / count
    carrier = t if alignment == "edge" else abs(2 * t - 1)
    state = (carrier < a) * 1.0 - (carrier < b)
    inductor = np.cumsum(state - state.mean()) * reference / count
    supply = state * (inductor - inductor.mean() + load)
    current, ripple = supply - supply.mean(), capacitor_ripple(a, b, load, reference, alignment)
    assert (ripple.rms, ripple.maximum, ripple.minimum) == approx(
        (current.std(), current.max(), current.min()), abs=5e-5
    )
    assert ripple.harmonics(8) == approx(2 * abs(np.fft.rfft(current)[1:9]) / count, abs=5e-5)
    assert ripple.pulse_rms == approx(abs(load) * np.sqrt(abs(a - b) * (1 - abs(a - b))))
    assert np.hypot(ripple.ramp_rms, ripple.pulse_rms) == approx(ripple.rms)


@pytest.mark.parametrize(("alignment", "m"), [("edge", 1), ("center", 2)])
def test_harmonics_formula_and_the_worst_ramp(alignment, m):
    x = np.arange(1, 5) * np.pi
    formula = 0.6j * (np.sin(0.4 * x) - 0.4 * x * np.cos(0.4 * x)) / (m * x**2) + 2 * 0.3 * np.sin(0.4 * x) / x
    assert capacitor_ripple(0.7, 0.3, 0.3, 1, alignment).harmonics(4 * m)[m - 1 :: m] == approx(abs(formula))
    ramps = {d: capacitor_ripple((1 + d) / 2, (1 - d) / 2, 0, 1, alignment).ramp_rms for d in np.linspace(0, 1, 101)}
    assert max(ramps, key=ramps.get) == approx(0.6)


@pytest.mark.parametrize("frequency", [120, 1150, 15625])
@pytest.mark.parametrize("mode", ["asynchronous", "antiphase"])
def test_the_waveform_has_the_maps_averages(frequency, mode):
    drive = replace(BARE, bridge=HBridge(frequency, 0.3, mode=mode))
    wave, c = pwm_waveform(drive, 0.3, speed=2), drive.bridge.currents(0.3, 7.2, 2 * BARE.motor.ke, 1.5, 650e-6)
    means = np.trapezoid([wave.current, wave.current**2, wave.supply], wave.time) * frequency
    assert means == approx([c.mean, c.rms**2, c.supply], rel=2e-3)
    assert (wave.current.min(), wave.current.max()) == approx((c.minimum, c.maximum), abs=1e-9)


SMOOTH = replace(BARE, bridge=HBridge(1e6, mode="synchronous"), link=replace(REAL_LINK, resistance=0))


def test_sizing_meets_the_small_ripple_formula():
    # At a stall I = 4.8·D, so the charge is 4.8·D²(1 − D)·T and the RMS is 4.8·D·sqrt(D(1 − D)).
    size = size_capacitor(SMOOTH, 0.1, esr=0)
    assert size.capacitance == approx(4.8 * 4 / 27 * 1e-6 / 0.1, rel=1e-3)
    assert (size.worst_duty, size.ripple_rating) == approx((0.75, 3.6 * np.sqrt(3 / 16)), rel=1e-3)
    with pytest.raises(ValueError, match=r"must be under 0\.020"):
        size_capacitor(SMOOTH, 0.1, esr=0.05)


def test_ripple_along_a_run():
    scenario = Scenario(1, [(0, 0.5), (0.5, 1)], locked=True)
    ripple = link_ripple(SMOOTH, simulate(SMOOTH, scenario, output_step=1))
    assert ripple.rms == approx([1.2, 0], abs=1e-4) and ripple.esr_loss == approx([0.02 * 1.44, 0], abs=1e-5)
    assert ripple.voltage == approx([2.4 * 0.02 + 0.6e-6 / 2e-3, 0], abs=1e-4)
    robot = Robot({"bank": Bank({"a": SMOOTH, "b": SMOOTH})}, {"main": SMOOTH.link})
    assert link_ripple(robot, simulate(robot, scenario, output_step=1)).rms == approx(2 * ripple.rms)
    with pytest.raises(ValueError, match="needs a capacitance"):
        link_ripple(replace(BARE, link=DCLink(7.2)), simulate(BARE, scenario))
