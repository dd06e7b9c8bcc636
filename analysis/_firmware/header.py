"""A drive's or a robot's firmware as a C header: the translated equations, and the functions that a user calls."""

import re
import textwrap
import warnings

from ...blocks import roles
from ...blocks._framework import checks as check
from ...blocks._framework.node import Node
from ...blocks._guard import ANY_VOLTAGE
from ...systems import Drive, Robot
from ...systems._machine import by_name
from ...systems._wiring import named
from .c_text import Writer, comment, identifier, inert, table, wrapped
from .code import most_calls, prune, reached
from .entries import Entries
from .fingerprint import fingerprint
from .translate import Unit

_OWN_NAMES = ("state", "memory", "inputs", "step", "sleep", "save", "resume", "checksum", "init_hot")
# A drive's arguments, in order.
_ARGUMENTS = {"command": "command", "speed": "speed", "link_voltage": "volts", "current": "amps"}

# The text that holds no equation. Each @ is the header's name, and each $ that in capitals.
_USAGE = """\
    @_state state;
    @_init(&state);    (if the fuse is cold; if that is not known, @_init_hot or @_resume)
    {call}    (at each sample)

A command is -1 to 1. A speed is the output shaft's, in rad/s, positive where a positive command drives it. A voltage
is the battery's. dt is the seconds since the last call. While state.{x}coast is set, open every switch.{amps}
An argument that is not a number, or is outside the bounds below, sets state.{x}fault and coasts for that call.
A step calls expf, logf, sqrtf and the like at most {calls} times.
It needs only <math.h>. Do not build it with -ffast-math. To change a constant, write the header again."""

_INCLUDE = """\
#include <math.h>

#ifdef __AVR__ /* whose expf and the like return another type of 32 bits, which is no promotion */
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdouble-promotion"
#endif"""
_END = """\
#ifdef __AVR__
#pragma GCC diagnostic pop
#endif

#endif
"""

_FUNCTIONS = """\
/* The safe start, when nothing is known of what went before. */
static inline void @_init_hot(@_state *s)
{{
    @_init(s);
    @_assume_hot(s);
}}

/* {purpose} */
{head}
{{
    int bad_dt = !(dt >= 0.0f && dt <= $_LONGEST_STEP);
    if (bad_dt) dt = dt > 0.0f ? $_LONGEST_STEP : {usual_dt};
    @_advance(s, dt);
{sample}
{test}
        @_init_hot(s); /* the state has been damaged, or an equation has overflowed */
{stop}
    }}{result}
}}

/* Declares that no current has flowed for some seconds. Only this gives credit for more than the longest step. */
static inline void @_sleep(@_state *s, float seconds)
{{
    int pieces = seconds > 32.0f * $_LONGEST_STEP ? 32 : 1;
    seconds = seconds > 0.0f && seconds <= $_LONGEST_SLEEP ? seconds : 0.0f;{forget}
    for (int k = 0; k <= pieces; k++) {{
        @_advance(s, k == 0 ? 0.0f : seconds / (float)pieces);
{rest}
    }}
{wake}
}}

/* A state, to keep over a reset: in RAM that start-up leaves alone, in backup registers or in EEPROM. */
typedef struct {{
    @_state state;
    unsigned long checksum;
}} @_memory;

/* The FNV-1a hash, from a start that differs with the header's equations and constants. */
static inline unsigned long @_checksum(const @_state *s)
{{
    const unsigned char *bytes = (const unsigned char *)s;
    unsigned long hash = {seed:#010x}UL;
    for (unsigned k = 0; k < sizeof *s; k++) hash = ((hash ^ bytes[k]) * 16777619UL) & 0xffffffffUL;
    return hash;
}}

/* Call this after each step. Heat that comes after the last save is lost at a reset. */
static inline void @_save(const @_state *s, @_memory *memory)
{{
    memory->state = *s;
    memory->checksum = @_checksum(&memory->state);
}}

/* Goes on from the last save, with 0 seconds if the time is not known. If the memory is blank, damaged or another
 * header's, it starts hot and returns 0. */
static inline int @_resume(@_state *s, const @_memory *memory, float seconds_off)
{{
    if (memory->checksum != @_checksum(&memory->state)) {{
        @_init_hot(s);
        return 0;
    }}
    *s = memory->state;
    @_sleep(s, seconds_off);
    return 1;
}}"""


def firmware_header(drive: Drive | Robot, name: str = "ptc", *, comment: str = "") -> str:
    """The text of a header, for C99 and C++, that runs the slew limits, monitors and limiters of a drive or a robot.

    It is translated from the blocks' own equations, and uses ``float`` alone and no heap; its opening comment says how
    to call it. `name` begins each of its identifiers, and `comment` goes into that comment as inert text, in any
    script, so save it as UTF-8. It warns if a monitor is continuous, since firmware is not.

    Raises
    ------
    ValueError
        If an equation cannot be translated, with its name and line.
    """
    check.instance("drive", drive, Drive, Robot)
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name)):
        raise ValueError(f"name must be a letter, then up to 30 letters, digits or underscores, got {name!r}")
    check.instance("comment", comment, str)
    nodes = _firmware_nodes(drive)
    return _Header(name, nodes, _sample_time(nodes), isinstance(drive, Robot)).text(comment)


def _firmware_nodes(machine: Drive | Robot) -> list[Node]:
    """The blocks between the commands and the bridges, with every speed and voltage as a reading."""
    read = [named(owner, "speed") for owner in machine._paths("shaft")]
    read += [named(owner, "link_voltage") for owner in machine._paths("link")]
    drives = machine.drives if isinstance(machine, Robot) else {"": machine}
    further = {named(key, name) for key, part in {**drives, "": machine}.items() for name in by_name(part.blocks)}
    nodes = [node for node in machine._netlist(dict.fromkeys(read)).nodes if node.firmware and node.name not in further]
    if not any(node.role(roles.Limiter) for node in nodes):
        kind = type(machine).__name__.lower()
        raise ValueError(f"the {kind} has no limiter to export; after tune, give tuning.system")
    for node in nodes:
        if node.system is not None:
            raise ValueError(f"block {node.name!r} is a python-control system, which cannot become C; declare it")
    if any("current" in drive.sensors and not drive._sample_time for drive in drives.values()):
        raise ValueError("firmware with a current sensor needs its sample time; give Monitor(sample_time=...)")
    if isinstance(machine, Drive) and not (machine.link or machine.monitor.voltage_range):
        warnings.warn(
            f"the drive has no link, so the header believes any voltage from {ANY_VOLTAGE[0]:g} to {ANY_VOLTAGE[1]:g} "
            "V; give it one, or give Monitor(voltage_range=...)",
            stacklevel=3,
        )
    return nodes


def _sample_time(nodes: list[Node]) -> float:
    """The one time between calls, or 0 if no block has any."""
    times = {node.sample_time: node.name for node in nodes if node.sample_time}
    if len(times) > 1:
        found = " and ".join(f"{time:g} s for {block!r}" for time, block in times.items())
        raise ValueError(f"the header runs every block at each call, so they need one sample_time, got {found}")
    if any(node.role(roles.Limiter) and not node.sample_time for node in nodes):
        warnings.warn(
            "the drive's monitor is continuous, but firmware samples and so engages up to a sample late; "
            "tune with Monitor(sample_time=...) to keep the margin",
            stacklevel=3,
        )
    return next(iter(times), 0.0)


class _Header:
    def __init__(self, name: str, nodes: list[Node], sample_time: float, robot: bool) -> None:
        self.name, self.sample_time, self.robot, unit = name, sample_time, robot, Unit()
        times = {
            "SAMPLE_TIME": (sample_time, "s between calls, which the tuning assumes"),
            "LONGEST_STEP": (max(1.0, 5 * sample_time), "s; a longer dt is a fault, and counts as this"),
            "LONGEST_SLEEP": (1e9, "s; a longer one is not believed"),
        }
        macros = [
            unit.constant(x, None, key, "timing", {key: (key, text)}).name for key, (x, text) in times.items() if x
        ]
        self.entries = entries = Entries(nodes, unit)
        sources = [entries.advance(), entries.sample(), entries.init(), entries.heat()]
        kinds = {f"s->{key}": member.kind for key, member in entries.members.items()}
        self.functions = unit.entries(sources, kinds | {"bad_call": "bool"})
        live = prune(self.functions, {f"s->{key}" for key, member in entries.members.items() if member.public})
        self.members = {key: member for key, member in entries.members.items() if f"s->{key}" in live}
        readings = "".join(f", float {identifier(label)}" for label in entries.arguments)
        heads = [f"{name}_state *s{rest}" for rest in (", float dt", f"{readings}, int bad_call", "", "")]
        heads = dict(zip(self.functions, heads, strict=True))
        self.writer = Writer(name, reached(self.functions), heads, unit.origins, macros, _OWN_NAMES)
        self.arguments = self._arguments()

    def _arguments(self) -> dict[str, str]:
        """What the user calls each of the signals that firmware reads."""
        labels = list(self.entries.arguments)
        if self.robot:
            return {label: identifier(label) for label in labels}
        usual = {label: own for key, own in _ARGUMENTS.items() for label in (key, f"measured_{key}") if label in labels}
        usual.pop("current", None)  # the true one, which only a user's limiter reads
        return usual | {label: identifier(label) for label in labels if label not in usual}

    def text(self, remarks: str) -> str:
        name, writer = self.name, self.writer
        titles = {"timing": "Timing"} | {
            (own := node.owner or node.name): f"Of the {own}" for node in self.entries.nodes
        }
        defines = {title: writer.defines(owner) for owner, title in (titles | {"": "The methods' own"}).items()}
        parts = ["\n".join([*comment(title), *lines]) for title, lines in defines.items() if lines]
        rows = [(f"{'int' if m.kind == 'bool' else 'float'} {key};", m.remark) for key, m in self.members.items()]
        parts.append(_struct(f"{name}_state", rows))
        if self.robot:
            units = self.entries.arguments
            rows = [(f"float {own};", units[label] or "-1 to 1") for label, own in self.arguments.items()]
            parts.append(_struct(f"{name}_inputs", rows))
        parts += [*writer.helpers(), *map(writer.function, self.functions)]
        parts.append(self._interface(self._fingerprint()))
        guard = f"{name.upper()}_H"
        top = f"{self._opening(remarks)}\n#ifndef {guard}\n#define {guard}"
        return "\n\n".join([top, _INCLUDE, *parts, _END])

    def _fingerprint(self) -> int:
        kinds = {f"s->{key}": member.kind for key, member in self.members.items()}
        public = [key for key, member in self.members.items() if member.public]
        interface = [self.name, self.sample_time, *self.arguments.values(), *public]
        return fingerprint(self.writer.functions, kinds, interface)

    def _named(self, text: str) -> str:
        return text.replace("@", self.name).replace("$", self.name.upper())

    def _opening(self, remarks: str) -> str:
        call = f"command = @_step(&state, {', '.join(self.arguments.values())}, dt);"
        if self.robot:
            call = "@_step(&state, &inputs, dt), then apply each state.DRIVE_output"
        calls = sum(most_calls(function.live, {}) for function in self.functions[:2])
        amps = "\nA measured current is what has flowed since the last call, in A, in the monitor's measure."
        amps *= any(label.endswith("measured_current") for label in self.arguments)
        usage = self._named(_USAGE.format(call=call, x="DRIVE_" * self.robot, calls=calls, amps=amps))
        lines = [line for paragraph in remarks.splitlines() for line in textwrap.wrap(inert(paragraph), 100)]
        lines += ["", *usage.splitlines()]
        subject = "a robot's PTC fuses" if self.robot else "a motor's PTC fuse"
        title = f"/* {self.name}: keeps {subject} from tripping. Written by ptcdrive, from its blocks' equations."
        return "\n".join([title, *(f" * {line}".rstrip() for line in lines), " */"])

    def _interface(self, seed: int) -> str:
        def code(text: str, depth: int = 1) -> str:
            return "\n".join(wrapped(self._named(text), "    " * depth))

        def each(text: str, depth: int) -> str:
            return "\n".join(code(text.replace("#", identifier(named(o, ""))), depth) for o in self.entries.guards)

        given = [f"in->{own}" if self.robot else own for own in map(self.arguments.get, self.entries.arguments)]
        head = f"float @_step(@_state *s, {', '.join(f'float {own}' for own in self.arguments.values())}, float dt)"
        if self.robot:
            head = "void @_step(@_state *s, const @_inputs *in, float dt)"
        total = " + ".join(f"s->{key}" for key, member in self.members.items() if member.kind == "float")
        return self._named(_FUNCTIONS).format(
            purpose=f"{'Sets the commands' if self.robot else 'The command'} to apply until the next call.",
            head=code(f"static inline {head}", 0),
            usual_dt=self._named("$_SAMPLE_TIME") if self.sample_time else "0.0f",
            sample=code(f"@_sample(s, {', '.join(map(str, given))}, bad_dt);"),
            test=code(f"if (!isfinite({total})) {{"),
            stop=each("s->#fault = s->#coast = 1;", 2),
            result="" if self.robot else "\n    return s->output;",
            forget="".join(f"\n    s->{key} = 0.0f;" for key in self.entries.echoes if key in self.members),
            rest=code(f"@_sample(s, {'0.0f, ' * len(given)}1);", 2),
            wake=each("s->#fault = 0;", 1),
            seed=seed,
        )


def _struct(name: str, rows: list[tuple[str, str]]) -> str:
    return "\n".join(["typedef struct {", *table(rows, "    "), f"}} {name};"])
