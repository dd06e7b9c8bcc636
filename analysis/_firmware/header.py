"""A drive's or a robot's firmware as a C header, translated from the equations of its blocks.

The stages are those of a small compiler:

1. `entries.py` writes the firmware blocks as four Python functions over one state.
2. `translate.py` specialises those, and the equations that they call, for the machine's constants.
3. `dead_code.py` removes what this machine does not need.
4. `c_text.py` prints the rest, and `template.py` adds the functions that a user calls.
"""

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
from . import c_format, template
from .c_format import INDENT
from .c_names import Namespace, identifier
from .c_text import ProgramWriter
from .constants import METHODS
from .cost import max_costly_calls
from .dead_code import remove_dead_code
from .entries import Entries, section_of
from .fingerprint import fingerprint
from .intermediate import Kind, Macro
from .translate import Translator

# These three are design choices. A dt over both the first two is taken for a fault of the timer, not for cooling.
_LONGEST_STEP = 1.0  # s
_LONGEST_STEP_IN_SAMPLES = 5
_LONGEST_SLEEP = 1e9  # s, about 30 years

_TIMING = "(timing)"  # the section of those constants; no block can have this name
_COMMENT_WIDTH = 100  # columns, for the user's own comment

# The usual arguments of a lone drive's step, in order, by the signals that each may be. Any others follow them.
_USUAL_ARGUMENTS = {
    "command": "command",
    "speed": "speed",
    "measured_speed": "speed",
    "link_voltage": "volts",
    "measured_link_voltage": "volts",
    "measured_current": "amps",
}


def firmware_header(drive: Drive | Robot, name: str = "ptc", *, comment: str = "") -> str:
    """The C header that runs the slew limits, monitors and limiters of a drive or a robot.

    The header is translated from the equations that `simulate` runs. It is C99 and C++, and uses ``float`` alone and
    no heap. Its opening comment says how to call it.

    Parameters
    ----------
    drive : Drive or Robot
        The machine, which must have a limiter. After `tune`, give ``tuning.system``.
    name : str
        The start of each identifier in the header: a letter, then up to 30 letters, digits or underscores.
    comment : str
        Text for the opening comment, in any script. Nothing in it can become code.

    Returns
    -------
    str
        The header's text. Save it as UTF-8.

    Raises
    ------
    ValueError
        If an equation cannot be translated, or its file has been edited since it was imported; the message gives
        its name and line. Also if the monitors' sample times differ, or if two drives' names are the same in C.

    Warns
    -----
    UserWarning
        If a monitor is continuous, since firmware is not; or if nothing says which voltages to believe.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, Monitor, TemperatureLimiter, parts
    >>> from ptcdrive.systems import Drive
    >>> plant = parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2)
    >>> drive = Drive(*plant, TemperatureLimiter(80.0, 70.0, safe_current=0.75), Monitor(sample_time=0.02))
    >>> header = firmware_header(drive, "arm")
    >>> "float arm_step(arm_state *s, float command, float speed, float volts, float dt)" in header
    True
    """
    check.instance("drive", drive, Drive, Robot)
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name)):
        raise ValueError(f"name must be a letter, then up to 30 letters, digits or underscores, got {name!r}")
    check.instance("comment", comment, str)
    nodes = _firmware_nodes(drive)
    return _Header(name, nodes, _common_sample_time(nodes)).text(comment)


def _firmware_nodes(machine: Drive | Robot) -> list[Node]:
    """The blocks between the commands and the bridges, with every speed and voltage taken as a reading."""
    topology = machine._topology()
    readings = [named(shaft, "speed") for shaft in topology.shafts]
    readings += [named(link, "link_voltage") for link in topology.links]
    # What the user has added in `blocks=`, such as a speed controller, is not exported.
    added = set(by_name(machine.blocks))
    added.update(named(name, block) for name, drive in topology.drives.items() for block in by_name(drive.part.blocks))
    all_nodes = machine._netlist(dict.fromkeys(readings)).nodes
    nodes = [node for node in all_nodes if node.firmware and node.name not in added]

    if not any(node.role(roles.Limiter) for node in nodes):
        kind = type(machine).__name__.lower()
        raise ValueError(f"the {kind} has no limiter to export; after tune, give tuning.system")
    for node in nodes:
        if node.system is not None:
            raise ValueError(f"block {node.name!r} is a python-control system, which cannot become C; declare it")
    for drive in topology.drives.values():
        if "current" in drive.part.sensors and not drive.part._sample_time:
            raise ValueError("firmware with a current sensor needs its sample time; give Monitor(sample_time=...)")
        if topology.links[drive.link].part is None and not drive.part.monitor.voltage_range:
            lowest, highest = ANY_VOLTAGE
            warnings.warn(
                f"the drive has no link, so the header believes any voltage from {lowest:g} to {highest:g} V; "
                "give it one, or give Monitor(voltage_range=...)",
                stacklevel=3,
            )
    return nodes


def _common_sample_time(nodes: list[Node]) -> float:
    """The one time between calls, in s, or 0 if all blocks are continuous."""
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
    """Translates some firmware blocks, and assembles their header."""

    def __init__(self, name: str, nodes: list[Node], sample_time: float) -> None:
        self.name = name
        self.sample_time = sample_time
        translator = Translator()
        self.timing = self._timing_macros(translator)
        self.entries = Entries(nodes, translator.constants)
        self.drives = list(self.entries.state.outputs)
        self.is_robot = self.drives != [""]

        members = self.entries.state.members
        kinds: dict[str, Kind] = {f"s->{key}": member.kind for key, member in members.items()}
        kinds["bad_call"] = "bool"
        functions = translator.translate_entries(self.entries.sources, kinds)
        self.advance, self.sample, *_ = functions
        live = remove_dead_code(functions, {f"s->{key}" for key, member in members.items() if member.public})
        public_first = sorted(members, key=lambda key: not members[key].public)
        self.members = {key: members[key] for key in public_first if f"s->{key}" in live}

        # A macro would replace a member or an input of the same name, so it must get another.
        fields = [*self.members, *map(identifier, self.entries.readings)]
        reserved = Namespace(field for field in fields if field.startswith(f"{name.upper()}_"))
        self.guard = reserved.add(f"{name.upper()}_H")
        reserved.taken.update(f"{name}_{own}" for own in template.OWN_NAMES)
        sections = translator.constants.sections
        self.writer = ProgramWriter(name, functions, sections, list(self.timing.values()), reserved.taken)
        self.arguments = self._name_arguments()

    def _timing_macros(self, translator: Translator) -> dict[str, Macro]:
        longest_step = max(_LONGEST_STEP, _LONGEST_STEP_IN_SAMPLES * self.sample_time)
        times = [
            ("sample_time", self.sample_time, "s between calls, which the tuning assumes"),
            ("longest_step", longest_step, "s; a longer dt is a fault, and counts as this"),
            ("longest_sleep", _LONGEST_SLEEP, "s; a longer one is not believed"),
        ]
        return {key: translator.constants.add(key, time, text, _TIMING).macro for key, time, text in times if time}

    def _name_arguments(self) -> dict[str, str]:
        """The identifier by which the user gives each reading, by the signal's label and in the order of the call."""
        labels = self.entries.readings
        if self.is_robot:
            inputs = Namespace()
            return {label: inputs.add_exactly(label) for label in labels}
        wanted = {label: own for label, own in _USUAL_ARGUMENTS.items() if label in labels}
        wanted |= {label: label.removeprefix("measured_") for label in labels if label not in wanted}
        parameters = Namespace([*self.writer.globals.taken, "s", "dt", "bad_dt"])
        return {label: parameters.add(own) for label, own in wanted.items()}

    def text(self, user_comment: str) -> str:
        timing = {key: self.writer.macros[macro].identifier for key, macro in self.timing.items()}
        return template.HEADER.substitute(
            name=self.name,
            guard=self.guard,
            opening_comment=self._opening_comment(user_comment),
            definitions="\n\n".join([*self._constants(), *self._structs(), *self.writer.definitions()]),
            longest_step=timing["longest_step"],
            longest_sleep=timing["longest_sleep"],
            usual_dt=timing.get("sample_time", "0.0f"),
            fingerprint=f"{self._fingerprint():#010x}",
            **self._step_fields(),
            **self._sleep_fields(),
        )

    def _opening_comment(self, user_comment: str) -> str:
        if self.is_robot:
            subject = "a robot's PTC fuses"
            call = f"{self.name}_step(&state, &inputs, dt), then apply each state.DRIVE_output"
        else:
            subject = "a motor's PTC fuse"
            call = f"command = {self.name}_step(&state, {', '.join(self.arguments.values())}, dt);"
        usage = template.USAGE.substitute(
            name=self.name,
            call=call,
            drive="DRIVE_" if self.is_robot else "",
            readings="".join(f"\n{sentence}" for sentence in self._further_readings()),
            costly_calls=sum(max_costly_calls(function.live_body, {}) for function in (self.advance, self.sample)),
        )
        paragraphs = map(c_format.safe_in_comment, user_comment.splitlines())
        lines = [line for paragraph in paragraphs for line in textwrap.wrap(paragraph, _COMMENT_WIDTH)]
        lines += ["", *usage.splitlines()]
        title = f"/* {self.name}: keeps {subject} from tripping. Written by ptcdrive, from its blocks' equations."
        return "\n".join([title, *(f" * {line}".rstrip() for line in lines), " */"])

    def _further_readings(self) -> list[str]:
        """Sentences on the readings besides commands, speeds and voltages. A robot's struct gives their units."""
        sentences = []
        if any(named(drive, "measured_current") in self.arguments for drive in self.drives):
            sentences.append(
                "A measured current is what has flowed since the last call, in A, in the monitor's measure."
            )
        for label, unit in self.entries.readings.items():
            if unit and label not in _USUAL_ARGUMENTS and not self.is_robot:
                sentence = f"The argument {self.arguments[label]} is in {unit}."
                sentences.append(c_format.safe_in_comment(c_format.spell_symbols(sentence)))
        return sentences

    def _constants(self) -> list[str]:
        titles = {_TIMING: "Timing"}
        titles |= {section_of(node): f"Of the {section_of(node)}" for node in self.entries.nodes}
        titles |= {METHODS: "The methods' own"}
        sections = {title: self.writer.defines(section) for section, title in titles.items()}
        return ["\n".join([*c_format.comment(title), *lines]) for title, lines in sections.items() if lines]

    def _structs(self) -> list[str]:
        types = {"bool": "int", "float": "float"}
        members = [(f"{types[member.kind]} {key}", member.description) for key, member in self.members.items()]
        structs = [c_format.struct(f"{self.name}_state", members)]
        if self.is_robot:
            units = self.entries.readings | {named(drive, "command"): "-1 to 1" for drive in self.drives}
            inputs = [(f"float {own}", units[label]) for label, own in self.arguments.items()]
            structs.append(c_format.struct(f"{self.name}_inputs", inputs))
        return structs

    def _fingerprint(self) -> int:
        kinds = {f"s->{key}": member.kind for key, member in self.members.items()}
        public = [key for key, member in self.members.items() if member.public]
        interface = [self.name, self.sample_time, *self.arguments, *public]
        return fingerprint(self.writer.functions, kinds, interface)

    def _flags(self, flag: str) -> list[str]:
        """The members that hold a flag, such as "fault", for each of the drives."""
        members = (identifier(named(drive, flag)) for drive in self.drives)
        return [f"s->{member}" for member in members if member in self.members]

    def _step_fields(self) -> dict[str, str]:
        name = self.name
        passed = [self.arguments[label] for label in self.entries.readings]
        if self.is_robot:
            summary = "Sets the commands to apply until the next call."
            head = f"void {name}_step({name}_state *s, const {name}_inputs *in, float dt)"
            passed = [f"in->{own}" for own in passed]
        else:
            summary = "The command to apply until the next call."
            parameters = ", ".join(f"float {own}" for own in self.arguments.values())
            head = f"float {name}_step({name}_state *s, {parameters}, float dt)"
        total = " + ".join(f"s->{key}" for key, member in self.members.items() if member.kind == "float")
        return {
            "step_summary": summary,
            "step_head": _code(0, f"static inline {head}"),
            "take_sample": _code(1, f"{name}_sample(s, {', '.join(passed)}, bad_dt);"),
            "if_not_finite": _code(1, f"if (!isfinite({total})) {{"),  # a sum is finite only if each term is
            "stop": _code(2, *(f"{flag} = 1;" for flag in self._flags("fault") + self._flags("coast"))),
            "return_output": "" if self.is_robot else f"\n{INDENT}return s->output;",
        }

    def _sleep_fields(self) -> dict[str, str]:
        histories = [key for key in self.entries.sample_histories if key in self.members]
        no_readings = ", ".join("NAN" for _ in self.arguments)
        asleep = [f"s->{self.entries.asleep}"] if self.entries.asleep else []
        before = [*(f"s->{key} = 0.0f;" for key in histories), *(f"{flag} = 1;" for flag in asleep)]
        return {
            "clear_histories": "".join(f"\n{INDENT}{statement}" for statement in before),
            "sample_without_readings": _code(2, f"{self.name}_sample(s, {no_readings}, 1);"),
            "clear_faults": _code(1, *(f"{flag} = 0;" for flag in self._flags("fault") + asleep)),
        }


def _code(depth: int, *statements: str) -> str:
    """Lines of C, indented and broken to fit the width."""
    return "\n".join(line for statement in statements for line in c_format.wrap(statement, depth * INDENT))
