"""The pulsed link and the diode supply against the switched circuit. It needs ngspice.

``python benchmarks/link.py`` prints the errors; ``--table`` prints tests/reference/link_ripple.csv instead.
"""

import re
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np

from ptcdrive.analysis import link_ripple
from ptcdrive.blocks import DCLink, DCMotor, HBridge, PTCFuse, parts
from ptcdrive.systems import Drive, Scenario, simulate

MODES = ("asynchronous", "synchronous", "antiphase")  # drawn in turn; fast decay has its own draws
MOTORS = ((1.5, 650e-6, 7.2), (0.09, 59e-6, 12.0), (2.2, 2e-3, 12.0))  # Ω, H, V
NO_FUSE = PTCFuse(1e3, 1e3)
MEASURES = {
    "i_mean": "avg i(vmotor)",
    "i_rms": "rms i(vmotor)",
    "i_capacitor": "rms i(vcap)",
    "v_ripple": "pp v(link)",
    "v_peak": "max v(link)",
}


def spice(drive, duty, emf, start, end, current=0.0, voltage=None):
    """The measures from `start` to `end`. `emf` is the element between the node e and ground."""
    motor, bridge, link = drive.motor, drive.bridge, drive.link
    period, antiphase = 1 / bridge.pwm_frequency, bridge.mode == "antiphase"
    on, edge = period * ((1 + duty) / 2 if antiphase else duty), 1e-5 * period
    state = "(2*v(gate)-1)" if antiphase else "v(gate)"
    switches = f"bout a 0 v={state}*v(p)\nbin p 0 i={state}*i(vmotor)"
    if bridge.mode == "asynchronous":
        drop = bridge.diode_drop
        switches = f"s1 p a gate 0 switch\nd1 lo a ideal\nvlo 0 lo {drop}\nd2 a hi ideal\nvhi hi p {drop}\nra a 0 1e7"
    elif bridge.mode == "fast-decay":  # the diodes oppose the current, whose sign is smoothed over 1 µA
        diodes = "(v(gate)-1)*tanh(i(vmotor)/1e-6)"
        switches = (
            f"bout a 0 v=v(gate)*v(p)+{diodes}*(v(p)+{2 * bridge.diode_drop})\nbin p 0 i=(v(gate)+{diodes})*i(vmotor)"
        )
    measures = "\n".join(f".meas tran {name} {what} from={start} to={end}" for name, what in MEASURES.items())
    netlist = f"""link
        vsource s 0 {link.voltage}
        {"d0 s t ideal" if link.diode else "vt s t 0"}
        rsource t link {link.resistance}
        vcap link c1 0
        resr c1 c2 {max(link.esr, 1e-6)}
        c1 c2 0 {link.capacitance} ic={voltage or link.voltage}
        rs link p {max(bridge.series_resistance, 1e-6)}
        vgate gate 0 pulse(0 1 0 {edge} {edge} {on - edge} {period})
        {switches}
        vmotor a m1 0
        rm m1 m2 {motor.resistance}
        lm m2 e {motor.inductance} ic={current}
        {emf}
        .model switch sw(vt=0.5 ron=1e-6 roff=1e8)
        .model ideal d(n=0.001)
        .options reltol=1e-5 method=gear
        .tran {period / 100} {end} {start} {min(period, 8 * motor.inductance / motor.resistance) / 100} uic
        {measures}
        .end"""
    text = "\n".join(line.strip() for line in netlist.splitlines())
    printed = subprocess.run(["ngspice", "-b"], input=text, capture_output=True, text=True, timeout=300).stdout
    return np.array([float(re.findall(rf"^{name}\s*=\s*(\S+)", printed, re.M)[0]) for name in MEASURES])


def steady(count, modes=MODES):
    """Random circuits, with the link's resistance up to the motor's: each with its measures, and ours."""
    rng = np.random.default_rng(0)

    def between(low, high):
        return float(f"{low * (high / low) ** rng.random():.3g}")

    for k in range(count):
        ohms, henries, volts = MOTORS[rng.integers(3)]
        duty, emf = round(rng.uniform(0.05, 0.95), 2), round(volts * rng.uniform(-0.5, 1.2), 1)
        bridge = HBridge(between(120, 2e4), round(0.04 * ohms, 4), mode=modes[k % len(modes)])
        esr = between(0.003 * ohms, 0.3 * ohms) * (k % 2)
        link = DCLink(volts, between(0.05 * ohms, ohms), between(2e-5, 5e-3), esr)
        drive = Drive(DCMotor(ohms, henries, 1.0, 1.0, 1e3), bridge, NO_FUSE, link)
        run = simulate(drive, Scenario(0.2, duty, speed=emf), output_step=0.2)
        ripple = link_ripple(drive, run)
        ours = np.array([x[-1] for x in (run["current"], run["current_rms"], ripple.rms, ripple.voltage, ripple.peak)])
        period, slowest = 1 / bridge.pwm_frequency, max(henries / ohms, (link.resistance + esr) * link.capacitance)
        start = period * (2 + 8 * slowest // period)
        true = spice(drive, duty, f"ve e 0 {emf}", start, start + period, ours[0], run["link_voltage"][-1])
        yield drive, duty, emf, true, ours


def braking():
    """The peak voltage when a synchronous bridge drops from full to half duty, behind a diode."""
    for name, volts in (("vex-393", 7.2), ("cim", 12.0)):
        motor = replace(parts.motor(name), dry_friction=0.0, includes_fuse=False)
        ringing, inertia = motor.inductance / motor.resistance**2, motor.inertia / (motor.ke * motor.kt)
        for ratio in (0.1, 0.3, 1, 3, 10):
            link = DCLink(volts, 0.1 * motor.resistance, ratio * ringing, diode=True)
            with warnings.catch_warnings(action="ignore"):
                drive = Drive(motor, HBridge(2e4, mode="synchronous"), NO_FUSE, link)
            ours = link_ripple(drive, simulate(drive, Scenario(2.1, [(0, 1), (2, 0.5)]))).peak.max()
            true = spice(drive, 0.5, f"cshaft e 0 {inertia} ic={volts}", 0, 0.1)[-1]
            print(f"{name}, C = {ratio:g} L/R²: peak {ours:.2f} V, against {true:.2f} V ({ours / true - 1:+.1%})")


if __name__ == "__main__" and "--table" in sys.argv:
    columns = "mode,duty,v_supply,v_emf,resistance,inductance,pwm_frequency,series_resistance,diode_drop"
    print(columns, "link_resistance,capacitance,esr", *MEASURES, sep=",")
    for drive, duty, emf, true, _ in [*steady(30), *steady(10, ["fast-decay"])]:
        m, b, link = drive.motor, drive.bridge, drive.link
        circuit = m.resistance, m.inductance, b.pwm_frequency, b.series_resistance, b.diode_drop, link.resistance
        row = duty, link.voltage, emf, *circuit, link.capacitance, link.esr, *true
        print(b.mode, *(f"{value:.5g}" for value in row), sep=",")
elif __name__ == "__main__":
    points = [*steady(300), *steady(100, ["fast-decay"])]
    print("Errors in %, the mean's as a share of the RMS: median, 95th percentile, worst")
    for mode in (*MODES, "fast-decay"):
        pairs = [(true, ours) for drive, _, _, true, ours in points if drive.bridge.mode == mode]
        errors = [100 * abs(ours - true) / true[[1, 1, 2, 3, 4]] for true, ours in pairs]
        figures = np.percentile(errors, [50, 95, 100], axis=0).T.round(2).tolist()
        print(mode, *(f"{name} {three}" for name, three in zip(MEASURES, figures, strict=True)), sep="\n  ")
    braking()
