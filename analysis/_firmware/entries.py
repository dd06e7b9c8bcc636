"""A machine's firmware blocks as Python functions over one state ``s``, for translation.

They do what the solver does: `advance` moves the states on with all else held, and `sample` runs the equations.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from ...blocks import roles
from ...blocks._framework.declaration import NO_LIMIT, ROOM, signature
from ...blocks._framework.node import ZERO_CROSSING, Call, Node, flatten_names
from ...blocks._guard import check_readings
from ...blocks._slew import slew_rate, slewed_after
from ...systems._wiring import named
from . import stepping
from . import values as v
from .c_text import identifier, unique
from .source import Source
from .translate import Unit, branches

# The members that a user reads, by the blocks' names for them.
_MEMBERS = {
    "estimated_temperature": ("temperature", "°C, the estimate; set it if the fuse's is known"),
    "estimated_current": ("current", "A, the estimate"),
    "filtered_current": ("filtered", "A, the current through the limiter's filter"),
    "command": ("target", "the last command"),
    "slewed_command": ("slewed", "the command, within the slew rate"),
    "fault": ("fault", "the last call had a bad argument"),
    "coast": ("coast", "open every switch"),
    "duty": ("duty", "the last answer, from which the next search starts"),
    "steepness": ("steepness", "A per unit of duty, likewise"),
}
# Constants that are no field of their element, and so have no comment in the source.
_CONSTANTS = {
    "winding": ("WINDING_OHMS", "Ω, of the motor without its fuse"),
    "cold": ("FUSE_OHMS", "Ω, at the reference temperature"),
    "floor_square": ("FLOOR_SQUARE", "A², under which the sensor hardly corrects the model"),
    "comparing_time": ("COMPARING_TIME", "s, over which the sensor is compared with the model"),
    "delay_pace": ("DELAY_PACE", "the share by which the model of the sensor's delay moves in a sample"),
    "delay_share": ("DELAY_SHARE", "of a sample, the last part of the sensor's delay"),
    "rate": ("SLEW", "command per s"),
    "least_voltage": ("LEAST_VOLTS", "V; a lower reading is a fault"),
    "most_voltage": ("MOST_VOLTS", "V; a higher reading is a fault"),
    "top_speed": ("TOP_SPEED", "rad/s; a larger reading is a fault"),
    "top_current": ("TOP_CURRENT", "A; a larger reading is a fault"),
}
for _k in ("", "_1", "_2", "_3", "_4"):
    _CONSTANTS[f"weight{_k}"] = f"WEIGHT{_k}", "a lag's share of the fuse's steady rise"
    _CONSTANTS[f"factor{_k}"] = f"FACTOR{_k}", "a lag's time constant over the fuse's"


class Member(NamedTuple):
    kind: str  # "float" or "bool"
    remark: str
    public: bool = False  # it stays even if nothing reads it


class Use(NamedTuple):
    """An equation in its block."""

    node: Node
    call: Call

    @property
    def flows(self) -> bool:
        """Whether it gives only rates, and so is not held between samples."""
        return all(result.startswith("d_") for result in self.call.results)


class Entries:
    """The source of the entries, and the names that it uses."""

    def __init__(self, nodes: list[Node], unit: Unit) -> None:
        self.nodes, self.unit = nodes, unit
        self.scope: dict[str, Any] = {"isfinite": math.isfinite, "ROOM": ROOM, "NO_LIMIT": NO_LIMIT}
        self.members: dict[str, Member] = {}
        written = {label for node in nodes for label in node.output_labels}
        units = ((label, node.inputs[port]) for node in nodes for port in node.inputs for label in _labels(node, port))
        arguments = {label: unit for label, unit in units if label not in written}
        self.guards = {node.owner: node for node in nodes if node.calls[0].function is check_readings}
        self.commands = [named(owner, "command") for owner in self.guards]
        self.arguments = dict.fromkeys(self.commands, "") | arguments
        # What only a user's limiter reads. The last good value of each is kept.
        self.extras = {
            label: node.owner
            for node in nodes
            if node.role(roles.Limiter)
            for label in node.input_labels
            if label in self.arguments and label not in self.commands
        }
        self._taken = {*written, *self.arguments, *self.scope, *stepping.LOCALS, "s", "bad_call"}
        self._variables: dict[tuple[str, str], str] = {}  # by block, and the block's own name
        self._kept: dict[str, str] = {}  # the member that keeps each variable
        self._live: set[str] = set()  # the variables that are members and nothing else: states and flags
        self._member_names = {named(owner, "output") for owner in self.guards}
        self._thermals: list[tuple[Node, roles.Thermal]] = []
        self._done: list[Use] = []  # the calls that `sample` has made so far
        self._writers = {self.variable(n, r): Use(n, c) for n in nodes for c in n.calls for r in c.results}
        for node in nodes:
            self._declare(node)

    @property
    def echoes(self) -> list[str]:
        """The members in which a monitor remembers the currents of the last few samples."""
        states = ((node, state) for node, _ in self._thermals for state in node.states)
        return [self.member(n, state) for n, state in states if any(f"next_{state}" in c.results for c in n.calls)]

    # Names

    def variable(self, node: Node, name: str) -> str:
        """One name for a signal, in whichever block it is."""
        if name in node.inputs or name in node.outputs:
            return node.label(name)
        if (node.name, name) not in self._variables:
            short, long = named(node.owner, name), named(node.name, name)
            self._variables[node.name, name] = unique(long if short in self._taken else short, self._taken)
        return self._variables[node.name, name]

    def member(self, node: Node, name: str, remark: str = "", kind: str = "float", public: bool = False) -> str:
        """The member that keeps a variable from one call to the next."""
        if (variable := self.variable(node, name)) not in self._kept:
            unit = {**node.inputs, **node.outputs, **node.states}.get(name)
            own, remark = _MEMBERS.get(name) or (name, remark or f"{unit}, " * bool(unit) + "as the last call left it")
            own = "limiting" if node.switch and name == node.switch.flag else own
            own = variable if own == name else named(node.owner, own)
            self._kept[variable] = own = unique(identifier(own), self._member_names)
            self.members[own] = Member(kind, remark, public)
        return self._kept[variable]

    def _declare(self, node: Node) -> None:
        if thermal := node.role(roles.Thermal):
            member = self.member(node, thermal.temperature, "°C", public=True)
            self.members[_reported(member)] = Member("float", "°C, to tell whether that has been set")
            self._thermals.append((node, thermal))
        if "time_to_trip" in node.outputs:
            self.member(node, "estimated_current", public=True)
        if node.switch:
            self.member(node, node.switch.flag, "the limiter is engaged", "bool", public=True)
            self._live.add(self.variable(node, node.switch.flag))
        for flag in ("coast", "fault"):
            if flag in node.outputs and node.label(flag) == named(node.owner, flag):
                self.member(node, flag, kind="bool", public=True)
        for state, unit in node.states.items():
            remark = f"{unit}, " * bool(unit) + f"a state of the {node.name}"
            self.member(node, state, remark, public=state in node.outputs)
            self._live.add(self.variable(node, state))

    def _known(self, thing: Any, name: str) -> str:
        """A name in the source for a function or a constant."""
        found = next((key for key, value in self.scope.items() if value == thing), None)
        self.scope[name := found or unique(identifier(f"the_{name}"), self._taken)] = thing
        return name

    def _constant(self, node: Node, name: str) -> Any:
        origin, told = node.owner or node.name, {} if node.role(roles.Limiter) else _CONSTANTS
        if name == "sample_time":
            return self.unit.constant(node.sample_time, None, name, "", {name: ("SAMPLE_TIME", "s, between calls")})
        if name == "measured_current":  # of a drive that has no sensor
            return v.literal(0.0)
        return self.unit.constant(node.constants[name], type(node.element), name, origin, told)

    def _given(self, node: Node, name: str) -> str:
        return self._known(self._constant(node, name), name)

    def _text(self, use: Use, read: Any, function: Any = None, *more: str) -> str:
        """A call. `read` gives the text for each of the block's variables. Another `function` may take `more`."""
        node, call = use

        def argument(name: Any) -> str:
            if isinstance(name, tuple):
                return f"[{', '.join(map(argument, name))}]"
            if name in node.constants or (name == "sample_time" and node.sample_time):
                return self._given(node, name)
            if name in ("time", "sample", "sample_time"):
                source = Source.of(call.function)
                reason = "needs the monitor to have one" if name == "sample_time" else "would outgrow a float"
                raise source.error(source.tree, f"its argument {name} {reason}")
            if isinstance(label := node.label(name), tuple) and name in node.inputs:
                return f"[{', '.join(label)}]"
            return read(node, name)

        hints = [f"s.{self.member(node, call.results[k])}" for k in signature(call.function).hints]
        function = function or call.function
        return (
            f"{self._known(function, function.__name__)}({', '.join([*map(argument, call.arguments), *hints, *more])})"
        )

    def _source(self, lines: Iterable[str]) -> Source:
        return Source("\n    ".join(lines), self.scope)

    # The states, between samples

    def advance(self) -> Source:
        lines = ["def advance(dt):", '"""Moves the states on by dt, with all else as the last call left it."""']
        lines += self._warming()
        for node in self.nodes:
            for call in node.calls:
                for result in call.results:
                    if result.startswith("d_"):
                        lines += ["", *self._flow(Use(node, call), result[2:])]
        return self._source(lines)

    def _held(self, node: Node, name: str) -> str:
        """A value from the last sample. One that follows from a public member is not kept twice."""
        if (variable := self.variable(node, name)) in self.extras:
            return f"s.{self.member(node, name)}"
        use = self._writers.get(variable)
        if use and use.flows:
            return self._rate(use, name, self._held)
        if use and variable not in self._kept and len(use.call.results) == 1 and len(use.call.reads) == 1:
            cause = self.variable(use.node, use.call.reads[0])
            if cause in self._kept and cause not in self._live:
                return self._text(use, self._held)
        return f"s.{self.member(node, name)}"

    def _rate(self, use: Use, name: str, read: Any) -> str:
        results = use.call.results
        return self._text(use, read) + f"[{results.index(name)}]" * (len(results) > 1)

    def _flow(self, use: Use, state: str) -> list[str]:
        node, call = use
        member = self.member(node, state)
        if call.function is slew_rate:
            return [f"s.{member} = {self._text(use, self._held, slewed_after, 'dt')}"]

        def rate(offset: str) -> str:
            if not use.flows:
                return self._held(node, f"d_{state}")
            return self._rate(use, f"d_{state}", lambda n, name: self._held(n, name) + offset * (name == state))

        alone = state == "temperature_rise"  # a single lag's
        lost = unique(named(node.owner, "lost") if alone else f"{member}_lost", self._member_names)
        self.members[lost] = Member("float", f"what rounding has dropped from {member}")
        arguments = [self._any(node, name) for name in call.arguments]
        kinked = use.flows and state in call.reads and branches(call.function, arguments)
        return stepping.lines(rate, f"s.{member}", f"s.{lost}", kinked, lambda f: self._known(f, f.__name__))

    def _any(self, node: Node, name: Any) -> Any:
        """An argument, of which nothing is known unless it is a constant."""
        if isinstance(name, tuple):
            return v.Group(list, tuple(v.variable(one) for one in name), "items")
        return self._constant(node, name) if name in node.constants else v.variable(name)

    # The equations, at a sample

    def sample(self) -> Source:
        """Call this after `advance`, which says what must be held."""
        head = f"def sample({', '.join(self.arguments)}, bad_call):"
        lines = [head, '"""Takes the readings, and decides what to apply until the next call."""']
        for label in self.extras:
            lines.append(f"bad_call = bad_call or not abs({label}) < NO_LIMIT")
        for owner, guard in self.guards.items():
            lines += self._check(owner, guard)
        for label, owner in self.extras.items():
            node = next(node for node in self.nodes if label in node.input_labels and node.role(roles.Limiter))
            port = next(port for port in node.inputs if node.label(port) == label)
            bad = named(owner, "fault") if owner in self.guards else "bad_call"
            lines.append(f"if not {bad} > 0.5: s.{self.member(node, port)} = {label}")
        for node in self.nodes:
            fixed = [port for port in node.outputs if port in node.constants]
            lines += [f"{node.label(port)} = {self._given(node, port)}" for port in fixed]
            if node.switch:
                lines += self._switch(node)
        lines += ["", *self._need(self._writers), ""]
        for variable, member in list(self._kept.items()):
            if variable not in self._live and variable not in self.extras:
                lines.append(f"s.{member} = {variable}{' > 0.5' * (self.members[member].kind == 'bool')}")
        for node, thermal in self._thermals:
            lines.append(f"s.{_reported(self.member(node, thermal.temperature))} = {node.label(thermal.temperature)}")
        for node in self.nodes:
            steps = [state for state in node.states if self.variable(node, f"next_{state}") in self._writers]
            lines += [f"s.{self.member(node, state)} = {self.variable(node, f'next_{state}')}" for state in steps]
        return self._source([*lines, *(self._output(owner) for owner in self.guards)])

    def _now(self, node: Node, name: str) -> str:
        variable = self.variable(node, name)
        kept = variable in self._live or (variable in self.extras and node.role(roles.Limiter))
        return f"s.{self.member(node, name)}" if kept else variable

    def _check(self, owner: str, guard: Node) -> list[str]:
        command = named(owner, "command")
        bad = f"bad_call or not isfinite({command})"
        use = Use(guard._replace(constants={k: x for k, x in guard.constants.items() if k != "bad_call"}), *guard.calls)
        self._done.append(Use(guard, use.call))
        results = ", ".join(self.variable(guard, name) for name in use.call.results)
        return [
            "",
            f"{results} = {self._text(use, lambda node, name: bad if name == 'bad_call' else self._now(node, name))}",
            f"{command} = min(max({command}, -1.0), 1.0) if isfinite({command}) else 0.0",
        ]

    def _reads(self, use: Use) -> list[str]:
        return flatten_names(self.variable(use.node, name) for name in use.call.reads)

    def _need(self, variables: Iterable[str]) -> list[str]:
        """The lines that compute whichever of these have not been."""
        lines = []
        for variable in variables:
            use = self._writers.get(variable)
            if use and use not in self._done and use.call.results != (ZERO_CROSSING,):
                lines += [*self._need(self._reads(use)), self._run(use)]
                self._done.append(use)
        return lines

    def _run(self, use: Use) -> str:
        node, call = use
        return f"{', '.join(self.variable(node, name) for name in call.results)} = {self._text(use, self._now)}"

    def _switch(self, node: Node) -> list[str]:
        """Flip a flag if it is due. What its own margin needed of it must then be done again."""
        assert node.switch
        use, flag = self._writers[self.variable(node, ZERO_CROSSING)], self._now(node, node.switch.flag)
        lines = [
            "",
            *self._need(self._reads(use)),
            f"if {self._text(use, self._now)} > 0.0:",
            f"    {flag} = not {flag}",
        ]
        stale = {self.variable(node, node.switch.flag)}
        for done in self._done:
            if stale.intersection(self._reads(done)):
                stale.update(self.variable(done.node, name) for name in done.call.results)
                lines.append(f"    {self._run(done)}")
        return lines

    def _output(self, owner: str) -> str:
        scale = next(node for node in self.nodes if named(owner, "requested_duty") in node.output_labels)
        member, duty = named(owner, "output"), named(owner, "duty")
        self.members[member] = Member("float", "the command to apply", public=True)
        if scale.constants["command_gain"] == 1.0:
            return f"s.{member} = {duty}"
        gain, unchanged = self._given(scale, "command_gain"), scale.label("requested_duty")
        return f"s.{member} = {self._now(scale, 'command')} if {duty} == {unchanged} else {duty} / {gain}"

    # Starts

    def init(self) -> Source:
        """Call this last, when all members are known."""
        self.members = dict(sorted(self.members.items(), key=lambda item: not item[1].public))
        values = dict.fromkeys(self.members, "0.0")
        for node, thermal in self._thermals:
            values[member := self.member(node, thermal.temperature)] = self._given(node, thermal.ambient)
            values[_reported(member)] = "ROOM"
        lines = [f"s.{member} = {value}" for member, value in values.items()]
        return self._source(["def init():", '"""The start for a fuse that is known to be cold."""', *lines])

    def heat(self) -> Source:
        lines = ["def assume_hot():", '"""Each fuse is at its trip point, and each limiter has just engaged."""']
        for node, thermal in self._thermals:
            lines.append(f"s.{self.member(node, thermal.temperature)} = {self._given(node, 'thermal')}.trip")
        for node in self.nodes:
            if node.switch and (role := node.role(roles.Limiter)):
                lines.append(f"s.{self.member(node, node.switch.flag)} = True")
                watched = [name for name in signature(node.switch.margin).arguments if name in node.states]
                if len(watched) == 1 and role.thresholds[0] in node.constants:
                    lines.append(f"s.{self.member(node, watched[0])} = {self._given(node, role.thresholds[0])}")
        return self._source(lines)

    def _warming(self) -> list[str]:
        lines = []
        for node, thermal in self._thermals:
            member = self.member(node, thermal.temperature)
            lines.append(f"if s.{member} != s.{_reported(member)}:  # it has been set: take it as long steady")
            for state, share in thermal.shares.items():
                weight = state.replace("temperature_rise", "weight")
                factor = self._given(node, weight) if node.constants.get(weight) == share else repr(share)
                lines.append(f"    s.{self.member(node, state)} = {factor} * (s.{member} - ROOM)")
        return lines


def _reported(temperature: str) -> str:
    return f"{temperature}_reported"


def _labels(node: Node, port: str) -> list[str]:
    return flatten_names([node.label(port)])
