"""Writes a machine's firmware blocks as four Python functions over one state ``s``, for `translate.py` to translate.

The functions do what `simulate` does with sampled blocks. Each call of firmware runs the first two:

``advance(dt)``
    Integrates each state that has a rate, with the rate's other arguments held since the last sample (`stepping.py`).
``sample(readings...)``
    Checks the readings, flips each switch that is due, runs the equations in the order of their dependencies, and
    stores what the next call needs.
``init()`` and ``assume_hot()``
    Set the state for a cold fuse, and for one at its trip point.

All of this follows from the blocks' declarations and roles. An input that no firmware block computes is a reading, and
becomes an argument. A further sensor or a further state of a block therefore needs nothing here.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from ...blocks import roles
from ...blocks._framework.declaration import NO_LIMIT, ROOM, signature
from ...blocks._framework.node import ZERO_CROSSING, Call, Node, flatten_names
from ...systems._wiring import named
from .arithmetic import variable as unknown_number
from .constants import Constants
from .descriptions import describe_field
from .source import Source
from .state import Member, StateLayout
from .stepping import step_lines
from .translate import is_rational
from .values import Group, Value

Reader = Callable[[Node, str], str]  # writes the expression that reads one of a block's variables


class Equation(NamedTuple):
    """An equation in its block."""

    node: Node
    call: Call

    @property
    def gives_only_rates(self) -> bool:
        """Whether it is evaluated anew as the states move. The results of any other are held between samples."""
        return all(result.startswith("d_") for result in self.call.results)


class _Heat(NamedTuple):
    """A block that holds heat, with the members for its temperature."""

    node: Node
    role: roles.Thermal
    temperature: str
    reported: str  # a copy of it from the last sample, which shows whether the user has set it since


class EntrySources(NamedTuple):
    """The four functions."""

    advance: Source
    sample: Source
    init: Source
    assume_hot: Source


class Entries:
    """The entry functions of some firmware blocks.

    Attributes
    ----------
    sources
        The functions.
    state
        The members that they use.
    readings
        The unit of each argument of ``sample``, by the label of its signal. The drives' commands come first.
    """

    def __init__(self, nodes: Sequence[Node], constants: Constants) -> None:
        self.nodes = nodes
        self._constants = constants
        self._scope: dict[str, Any] = {"isfinite": math.isfinite, "ROOM": ROOM, "NO_LIMIT": NO_LIMIT}
        self.state = StateLayout(nodes, [*self._scope, "s", "dt", "bad_call", "abs", "min", "max", "range"])

        self._commands = [named(drive, "command") for drive in self.state.outputs]
        self.readings = dict.fromkeys(self._commands, "") | _open_inputs(nodes)
        self._guards = {node.owner: (node, role) for node in nodes if (role := node.role(roles.Guard))}
        self._bad_calls = {drive: self.state.python_names.add(named(drive, "bad_input")) for drive in self._guards}
        # A user's limiter may read a signal that no guard checks. It is given the last good value of each.
        self._own_readings = [
            (node, port)
            for node in nodes
            if node.role(roles.Limiter)
            for port in node.inputs
            if node.label(port) in self.readings and node.label(port) not in self._commands
        ]
        equations = [Equation(node, call) for node in nodes for call in node.calls]
        self._writers = {self.state.variable(e.node, result): e for e in equations for result in e.call.results}
        self._evaluated: list[Equation] = []  # those that `sample` has run so far

        self._heats = [self._heat(node, role) for node in nodes if (role := node.role(roles.Thermal))]
        # Members for where the ambient is a reading, which neither `init` nor a sleep has. Otherwise they are "".
        self._sampled = self.asleep = self._waking = ""
        if any(heat.role.ambient not in heat.node.constants for heat in self._heats):
            self._sampled = self.state.add_member("sampled", Member("bool", "the ambient has been read"))
            self.asleep = self.state.add_member("asleep", Member("bool", "a sleep is being accounted for"))
            self._waking = self.state.add_member("waking", Member("bool", "the last sample was that of a sleep"))

        # In this order: `advance` finds which values `sample` must keep, and `init` must know every member.
        self.sources = EntrySources(self._advance(), self._sample(), self._init(), self._assume_hot())

    def _heat(self, node: Node, role: roles.Thermal) -> _Heat:
        temperature = self.state.member(node, role.temperature)
        copy = Member("float", "°C, to tell whether that has been set")
        return _Heat(node, role, temperature, self.state.add_member(f"{temperature}_reported", copy))

    @property
    def sample_histories(self) -> list[str]:
        """The members in which a monitor remembers the last few samples. A pause in the calls makes them void."""
        return [
            self.state.member(heat.node, state)
            for heat in self._heats
            for state in self._discrete_states(heat.node)
            if heat.node.role(roles.Monitor) and state not in heat.role.shares
        ]

    def _discrete_states(self, node: Node) -> list[str]:
        results = flatten_names(call.results for call in node.calls)
        return [state for state in node.states if f"next_{state}" in results]

    # The text of constants and calls

    def _source(self, head: str, summary: str, lines: Iterable[str]) -> Source:
        return Source.from_text("\n    ".join([f"def {head}:", f'"""{summary}"""', *lines]), self._scope)

    def _bind(self, thing: object, stem: str) -> str:
        """The name by which the source refers to a function or a constant."""
        for name, known in self._scope.items():
            if known == thing:
                return name
        name = self.state.python_names.add(f"the_{stem}")
        self._scope[name] = thing
        return name

    def _function(self, function: Callable[..., Any]) -> str:
        return self._bind(function, function.__name__)

    def _constant_value(self, node: Node, name: str) -> Value:
        if name == "sample_time":
            return self._constants.add(name, node.sample_time, "s, between calls")
        description = node.descriptions.get(name) or describe_field(type(node.element), name)
        return self._constants.add(name, node.constants[name], description, section_of(node))

    def _constant(self, node: Node, name: str) -> str:
        return self._bind(self._constant_value(node, name), name)

    def _member(self, node: Node, name: str) -> str:
        return f"s.{self.state.member(node, name)}"

    def _arguments(self, equation: Equation, read: Reader) -> list[str]:
        node, call = equation
        guard = node.role(roles.Guard)

        def argument(name: str | tuple[str, ...]) -> str:
            if isinstance(name, tuple):
                return f"[{', '.join(map(argument, name))}]"
            if guard and name == guard.bad_call:
                return self._bad_calls[node.owner]
            if name in node.constants or (name == "sample_time" and node.sample_time):
                return self._constant(node, name)
            if name in ("time", "sample", "sample_time"):
                source = Source.of(call.function)
                reason = "needs the monitor to have one" if name == "sample_time" else "would outgrow a float"
                raise source.error(source.tree, f"its argument {name} {reason}")
            if name in node.inputs and isinstance(node.label(name), tuple):
                return f"[{', '.join(self.state.variables(node, name))}]"
            return read(node, name)

        last_results = [call.results[k] for k in signature(call.function).warm_starts]
        warm_starts = [self.state.member(node, name, "where the next search starts") for name in last_results]
        return [*map(argument, call.arguments), *(f"s.{member}" for member in warm_starts)]

    def _call(self, equation: Equation, read: Reader) -> str:
        return f"{self._function(equation.call.function)}({', '.join(self._arguments(equation, read))})"

    def _result(self, equation: Equation, name: str, read: Reader) -> str:
        """The expression for one of an equation's results."""
        results, call = equation.call.results, self._call(equation, read)
        return call if len(results) == 1 else f"{call}[{results.index(name)}]"

    # Between samples

    def _advance(self) -> Source:
        lines = []
        for heat in self._heats:
            lines.append(f"if s.{heat.temperature} != s.{heat.reported}:  # it has been set: take it as long steady")
            lines += _indented(self._set_steady(heat, f"s.{heat.temperature}"))
        steps = []
        for node in self.nodes:
            for call in node.calls:
                for state in (result.removeprefix("d_") for result in call.results if result.startswith("d_")):
                    steps += ["", *self._integrate(Equation(node, call), state)]
        if self._sampled:
            steps = ["", f"if s.{self._sampled}:  # before that, there is no ambient to cool to", *_indented(steps)]
        summary = "Moves the states on by dt, with all else as the last call left it."
        return self._source("advance(dt)", summary, lines + steps)

    def _set_steady(self, heat: _Heat, temperature: str) -> list[str]:
        """The lines that give a block's thermal states their steady values at a temperature."""
        lines = []
        for state, share in heat.role.shares.items():
            # The C reads better with the block's own constant for the share, where the state's equation has one.
            readers = [call for call in heat.node.calls if f"d_{state}" in call.results]
            constants = [name for call in readers for name in call.reads if heat.node.constants.get(name) == share]
            factor = self._constant(heat.node, constants[0]) if constants else repr(float(share))
            lines.append(f"{self._member(heat.node, state)} = {factor} * ({temperature} - ROOM)")
        return lines

    def _integrate(self, equation: Equation, state: str) -> list[str]:
        """The lines that advance one state by dt."""
        node, call = equation
        member = self.state.member(node, state)
        if exact_step := getattr(call.function, "exact_step", None):
            arguments = [*self._arguments(equation, self._read_held), "dt"]
            return [f"s.{member} = {self._function(exact_step)}({', '.join(arguments)})"]

        def rate_at(value: str) -> str:
            def read(node: Node, name: str) -> str:
                return value if name == state else self._read_held(node, name)

            if equation.gives_only_rates:
                return self._result(equation, f"d_{state}", read)
            return self._read_held(node, f"d_{state}")

        # The rounding error of a monitor's only lag has had the plain name "lost" since the first release.
        thermal = node.role(roles.Thermal)
        only_lag = thermal and node.role(roles.Monitor) and list(thermal.shares) == [state]
        error = Member("float", f"what rounding has dropped from {member}")
        lost = self.state.add_member(named(node.owner, "lost") if only_lag else f"{member}_lost", error)

        kinked = False
        if equation.gives_only_rates and state in call.reads:
            kinked = not is_rational(call.function, [self._known_part(node, name) for name in call.arguments])
        return step_lines(rate_at, f"s.{member}", f"s.{lost}", kinked, self._function)

    def _known_part(self, node: Node, name: str | tuple[str, ...]) -> Value:
        """An argument of an equation, of which nothing is known unless it is a constant."""
        if isinstance(name, tuple):
            return Group(list, tuple(map(unknown_number, name)), "items")
        return self._constant_value(node, name) if name in node.constants else unknown_number(name)

    def _read_held(self, node: Node, name: str) -> str:
        """A `Reader` for the time between samples."""
        variable, held = self.state.variable(node, name), self.state.held
        writer = self._writers.get(variable)
        if writer and writer.gives_only_rates:
            return self._result(writer, name, self._read_held)
        # A function of one value that is held anyway, such as the current's square, needs no member of its own.
        if writer and variable not in held and len(writer.call.results) == len(writer.call.reads) == 1:
            (cause,) = writer.call.reads
            if all(variable in held for variable in self.state.variables(writer.node, cause)):
                return self._call(writer, self._read_held)
        return self._member(node, name)

    # At a sample

    def _sample(self) -> Source:
        lines = self._check_readings()
        for node in self.nodes:
            for port in node.outputs:
                if port in node.constants:
                    lines.append(f"{self.state.variable(node, port)} = {self._constant(node, port)}")
        lines += self._start_at_ambient()
        for node in self.nodes:
            if node.switch:
                lines += ["", *self._switch(node, node.switch.flag)]
        lines += ["", *self._compute(self._writers), "", *self._store()]
        for node in self.nodes:
            if scale := node.role(roles.CommandScale):
                lines.append(f"s.{self.state.outputs[node.owner]} = {self._command_to_apply(node, scale)}")
        head = f"sample({', '.join(map(self.state.signal, self.readings))}, bad_call)"
        return self._source(head, "Takes the readings, and decides what to apply until the next call.", lines)

    def _read_now(self, node: Node, name: str) -> str:
        """A `Reader` for the instant of a sample."""
        variable = self.state.variable(node, name)
        if self.state.is_state(variable) or (node, name) in self._own_readings:
            return self._member(node, name)
        return variable

    def _check_readings(self) -> list[str]:
        """The lines that clip the commands and run the guards."""
        own = dict.fromkeys(self.state.variable(node, port) for node, port in self._own_readings)
        lines = [f"bad_call = bad_call or not abs({reading}) < NO_LIMIT" for reading in own]
        for drive in self.state.outputs:
            command = self.state.signal(named(drive, "command"))
            if drive in self._guards:
                lines += ["", f"{self._bad_calls[drive]} = bad_call or not isfinite({command})"]
            lines.append(f"{command} = min(max({command}, -1.0), 1.0) if isfinite({command}) else 0.0")
        faults = {drive: self.state.variable(node, role.fault) for drive, (node, role) in self._guards.items()}
        lines += self._compute(faults.values())
        for node, port in self._own_readings:
            fault = faults.get(node.owner, "bad_call")
            lines.append(f"if not {fault} > 0.5: {self._member(node, port)} = {self.state.variable(node, port)}")
        return lines

    def _start_at_ambient(self) -> list[str]:
        """The lines that finish a cold start, or a sleep, where the ambient is a reading.

        A sleep cools to the last ambient that was read. If the next reading is hotter, the fuse is taken to have warmed
        by the whole difference.
        """
        lines = []
        for heat in self._heats:
            if heat.role.ambient not in heat.node.constants:
                ambient = self.state.variable(heat.node, heat.role.ambient)
                last_ambient = self._member(heat.node, heat.role.ambient)
                lines += self._compute([ambient])
                lines.append(f"if s.{self.asleep}:  # a sleep cools to the last ambient")
                lines.append(f"    {ambient} = {last_ambient}")
                lines.append(f"if s.{self._waking} and {ambient} > {last_ambient}:  # it has warmed during a sleep")
                for state, share in heat.role.shares.items():
                    member = self._member(heat.node, state)
                    lines.append(f"    {member} = {member} + {float(share)!r} * ({ambient} - {last_ambient})")
                lines.append(f"if not s.{self._sampled} and s.{heat.temperature} == s.{heat.reported}:  # a cold start")
                lines += _indented(self._set_steady(heat, ambient))
        return [*lines, f"s.{self._sampled} = True", f"s.{self._waking} = s.{self.asleep}"] if lines else []

    def _reads(self, equation: Equation) -> list[str]:
        return [variable for name in equation.call.reads for variable in self.state.variables(equation.node, name)]

    def _results(self, equation: Equation) -> list[str]:
        return [self.state.variable(equation.node, name) for name in equation.call.results]

    def _assignment(self, equation: Equation) -> str:
        return f"{', '.join(self._results(equation))} = {self._call(equation, self._read_now)}"

    def _compute(self, variables: Iterable[str]) -> list[str]:
        """The lines that compute those variables which earlier lines have not, each after what it depends on."""
        lines = []
        for variable in variables:
            writer = self._writers.get(variable)
            if writer and writer not in self._evaluated and writer.call.results != (ZERO_CROSSING,):
                lines += [*self._compute(self._reads(writer)), self._assignment(writer)]
                self._evaluated.append(writer)
        return lines

    def _switch(self, node: Node, flag: str) -> list[str]:
        """The lines that flip a switch if its zero-crossing function is positive."""
        zero_crossing = self._writers[self.state.variable(node, ZERO_CROSSING)]
        lines = self._compute(self._reads(zero_crossing))
        lines.append(f"if {self._call(zero_crossing, self._read_now)} > 0.0:")
        lines.append(f"    {self._member(node, flag)} = not {self._member(node, flag)}")
        # Whatever has been computed from the flag's old value must then be computed again.
        stale = {self.state.variable(node, flag)}
        for equation in self._evaluated:
            if stale.intersection(self._reads(equation)):
                stale.update(self._results(equation))
                lines.append(f"    {self._assignment(equation)}")
        return lines

    def _store(self) -> list[str]:
        """The lines that write the members, once all equations have read their old values."""
        stored_already = {self.state.variable(node, port) for node, port in self._own_readings}
        lines = []
        for variable, member in self.state.held.items():
            if variable not in stored_already:
                value = f"{variable} > 0.5" if self.state.members[member].kind == "bool" else variable
                lines.append(f"s.{member} = {value}")
        for node in self.nodes:
            for state in self._discrete_states(node):
                lines.append(f"{self._member(node, state)} = {self.state.variable(node, f'next_{state}')}")
        return lines + [f"s.{heat.reported} = s.{heat.temperature}" for heat in self._heats]

    def _command_to_apply(self, node: Node, scale: roles.CommandScale) -> str:
        """The command that gives the drive's final duty. If no limiter has changed the duty, it is the user's own."""
        duty = self.state.signal(named(node.owner, "duty"))
        if node.constants[scale.gain] == 1.0:
            return duty
        command, requested = self._read_now(node, scale.command), self._read_now(node, scale.duty)
        return f"{command} if {duty} == {requested} else {duty} / {self._constant(node, scale.gain)}"

    # Starts

    def _init(self) -> Source:
        values = dict.fromkeys(self.state.members, "0.0")
        for heat in self._heats:
            # The zero state is at ROOM. If the temperature differs from that, `advance` sets the states from it.
            values[heat.temperature] = values[heat.reported] = "ROOM"
            if heat.role.ambient in heat.node.constants:
                values[heat.temperature] = self._constant(heat.node, heat.role.ambient)
        lines = [f"s.{member} = {value}" for member, value in values.items()]
        return self._source("init()", "The start for a fuse that is known to be cold.", lines)

    def _assume_hot(self) -> Source:
        monitors = {node.owner: role for node in self.nodes if (role := node.role(roles.Monitor))}
        lines = []
        for heat in self._heats:
            trip = monitors[heat.node.owner].trip
            value = self._constants.add("trip", trip, "°C, at which the fuse trips", section_of(heat.node))
            lines.append(f"s.{heat.temperature} = {self._bind(value, 'trip')}")
        for node in self.nodes:
            if node.switch and (limiter := node.role(roles.Limiter)):
                lines.append(f"{self._member(node, node.switch.flag)} = True")
                # A limiter that watches a state of its own, such as a filtered current, would release at once.
                watched = [name for name in signature(node.switch.margin).arguments if name in node.states]
                engage = limiter.thresholds[0]
                if len(watched) == 1 and engage in node.constants:
                    lines.append(f"{self._member(node, watched[0])} = {self._constant(node, engage)}")
        return self._source("assume_hot()", "Each fuse is at its trip point, and each limiter has just engaged.", lines)


def section_of(node: Node) -> str:
    """The section of the header that has a block's constants: its drive's or bank's in a robot, or else its own."""
    return node.owner or node.name


def _open_inputs(nodes: Sequence[Node]) -> dict[str, str]:
    """The unit of each signal that some of the blocks read and none writes, by its label."""
    written = {label for node in nodes for label in node.output_labels}
    return {
        label: unit
        for node in nodes
        for port, unit in node.inputs.items()
        for label in flatten_names([node.label(port)])
        if label not in written
    }


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]
