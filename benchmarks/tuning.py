"""How much faster `tune` is than at the release: ``python benchmarks/tuning.py``. It takes about ten minutes."""

from _release import both

SETUP = """
import warnings
warnings.simplefilter("ignore")
SPREAD = Tolerances(hold_current=(0.9, 1.2), time_constant=(0.7, 1.4), battery=(0.9, 1.15), ambient=(15, 40))
CASES = [scenarios.stall(), scenarios.pushing_match()]

def robot():
    battery, bridge = parts.battery("vex-nimh-3000"), parts.bridge("vex-cortex")
    bridge = replace(bridge, series_resistance=bridge.series_resistance - battery.resistance)
    ports = dict.fromkeys(range(1, 11), replace(DRIVE, bridge=bridge, link=None))
    return Robot.cortex(ports, battery, limiter=TemperatureLimiter(90.0, 80.0, 2.0))

def timed(system, cases, tolerances):
    start = time.process_time()
    tuning = tune(system, cases, tolerances=tolerances, progress=False)
    return time.process_time() - start, tuning.torque, tuning.margin
"""
JOBS = {
    "continuous monitor": "timed(DRIVE, CASES, SPREAD)",
    "monitor at 20 ms": "timed(replace(DRIVE, monitor=Monitor(sample_time=0.02)), CASES, SPREAD)",
    "monitor at 1 ms": "timed(replace(DRIVE, monitor=Monitor(sample_time=0.001)), CASES, SPREAD)",
    "ten-motor robot": "timed(robot(), CASES, SPREAD)",
}

if __name__ == "__main__":
    print("| job | release, s | today, s | times faster | torque, N·m | margin, K |\n|---|---|---|---|---|---|")
    for name, job in JOBS.items():
        old, new = both(f"{SETUP}\nresult = {job}")
        seconds = f"{old[0]:.1f} | {new[0]:.1f} | {old[0] / new[0]:.1f}"
        print(f"| {name} | {seconds} | {old[1]:.4g}, {new[1]:.4g} | {old[2]:.2f}, {new[2]:.2f} |", flush=True)
