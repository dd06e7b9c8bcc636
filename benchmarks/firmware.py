"""The size and the work of exported firmware, as the tables of docs/firmware.md.

It needs arm-none-eabi-gcc, avr-gcc, and the emulator unicorn. Nothing here is timed.
"""

import re
import struct
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import unicorn
from unicorn import arm_const

from ptcdrive.analysis import firmware_header
from ptcdrive.blocks import (
    CurrentLimiter,
    DCLink,
    FoldbackLimiter,
    Monitor,
    Sensor,
    TemperatureLimiter,
    TripTimeLimiter,
    parts,
)
from ptcdrive.systems import Drive

M0 = ["arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb", "--specs=nano.specs", "--specs=nosys.specs"]
AVR = ["avr-gcc", "-mmcu=atmega328p"]
STEPS, COUNTED = 1500, 20
PROGRAM = """
#include <math.h>
volatile float in[3];
int calls;
#ifdef COUNT
#define expf(x) (calls++, expf(x))
#define logf(x) (calls++, logf(x))
#define sqrtf(x) (calls++, sqrtf(x))
#endif
#include "ptc.h"
ptc_state state;
void start(void) { ptc_init(&state); }
int step(void) { calls = 0; ptc_step(&state, in[0], in[1], in[2], AMPS 0.02f); return state.limiting ? calls : -1; }
int main(void) { start(); return step(); }
"""

PARTS = parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2)
BASE = Drive(*PARTS, TemperatureLimiter(90, 80, 0.5), Monitor(sample_time=0.02))
LAGS = replace(BASE, fuse=parts.fuse("MF-R090-typical"))
DRIVES = {
    "temperature limiter": BASE,
    "current limiter": replace(BASE, limiter=CurrentLimiter(1.0)),
    "foldback limiter": replace(BASE, limiter=FoldbackLimiter(40, 90, 3)),
    "trip-time limiter": replace(BASE, limiter=TripTimeLimiter(4, 10, 0.8)),
    "four lags, temperature": LAGS,
    "four lags, trip time": replace(LAGS, limiter=TripTimeLimiter(2, 6, 1.0)),
    "current sensor, temperature": replace(BASE, sensors={"current": Sensor()}),
    "upper-bounding monitor, temperature": replace(BASE, monitor=Monitor(sample_time=0.02, upper_bound=True)),
}


def run(*command, folder):
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


def build(compiler, source, folder, *options):
    """The bytes of flash that the program takes."""
    Path(folder, "main.c").write_text(source)
    run(*compiler, "-std=c99", "-Os", "-Wl,--gc-sections", *options, "main.c", "-lm", "-o", "a.elf", folder=folder)
    text, data = run(compiler[0].replace("gcc", "size"), "a.elf", folder=folder).splitlines()[1].split()[:2]
    return int(text) + int(data)


def emulate(source, folder):
    """The most costly calls in a steady limiting step of a slow, jittering shaft, and the mean of its instructions."""
    build(M0, source, folder, "-DCOUNT", "-Wl,-u,start,-u,step")
    run("arm-none-eabi-objcopy", "-O", "binary", "a.elf", "a.bin", folder=folder)
    rows = (line.split() for line in run("arm-none-eabi-nm", "a.elf", folder=folder).splitlines())
    address = {row[2]: int(row[0], 16) for row in rows if len(row) == 3}
    cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
    cpu.mem_map(0, 1 << 20)
    cpu.mem_write(0x8000, Path(folder, "a.bin").read_bytes())

    def call(name):
        cpu.reg_write(arm_const.UC_ARM_REG_SP, 1 << 20)
        cpu.reg_write(arm_const.UC_ARM_REG_LR, 0x101)
        cpu.emu_start(address[name] | 1, 0x100)
        return int(np.uint32(cpu.reg_read(arm_const.UC_ARM_REG_R0)).astype(np.int32))

    call("start")
    random, calls, steady, instructions = np.random.default_rng(0), [], 0, []
    for _ in range(STEPS):
        cpu.mem_write(address["in"], struct.pack("3f", 1.0, random.normal(1.0, 0.05), random.normal(7.2, 0.02)))
        if counting := steady > 2 and len(calls) % 10 == 0 and len(instructions) < COUNTED:
            instructions.append(0)
            hook = cpu.hook_add(unicorn.UC_HOOK_CODE, lambda *_: instructions.append(instructions.pop() + 1))
            cpu.ctl_flush_tb()
        count = call("step")
        if counting:
            cpu.hook_del(hook)
            cpu.ctl_flush_tb()
        steady = steady + 1 if count >= 0 else 0
        calls += [count] * (steady > 2)
    return max(calls), np.mean(instructions)


print("| drive | costly calls, steady | in any step | M0 instructions | M0 flash | AVR flash | state |")
print("|---|---|---|---|---|---|---|")
for name, drive in DRIVES.items():
    header = firmware_header(drive)
    source = PROGRAM.replace("AMPS", "state.previous_current," if drive.sensors else "")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ptc.h").write_text(header)
        sizes = [build(c, source, folder) - build(c, "int main(void) { return 0; }", folder) for c in (M0, AVR)]
        calls, instructions = emulate(source, folder)
    members = len(re.findall(r"^ +(?:int|float) ", header.partition("} ptc_state;")[0], re.M))
    most, flash = re.search(r"at most (\d+)", header)[1], " | ".join(f"{size / 1000:.1f} kB" for size in sizes)
    print(f"| {name} | {calls} | {most} | {round(instructions, -3):,.0f} | {flash} | {4 * members} B |")
