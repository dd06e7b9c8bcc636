"""The firmware's state: which of the blocks' variables it keeps from one call to the next, and under what names.

The members that a user reads follow from the blocks' roles, and have fixed names. Every state of a block is a member
too. `entries.py` adds a member for any other value that turns out to be needed at the next call.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...blocks import roles
from ...blocks._framework.node import Node, flatten_names
from ...systems._wiring import named
from .c_names import Namespace, identifier
from .intermediate import Kind

# The names that earlier releases gave to the members for these signals, which users' code may read.
_RELEASED_NAMES = {"filtered_current": "filtered", "command": "target", "slewed_command": "slewed"}


class Member(NamedTuple):
    """A member of the state's struct."""

    kind: Kind  # "float" or "bool"
    description: str
    public: bool = False  # whether it is there for the user, and so stays even if the firmware never reads it


class StateLayout:
    """Names the variables and the members of a machine's firmware blocks.

    Attributes
    ----------
    python_names
        The names in the Python that `entries.py` writes. It starts with those that are `reserved`.
    members
        All members so far, by their identifiers.
    outputs
        The member that holds each drive's command to apply, by the drive's name.
    """

    def __init__(self, nodes: Sequence[Node], reserved: Iterable[str]) -> None:
        self.python_names = Namespace(reserved)
        self.members: dict[str, Member] = {}
        self.outputs: dict[str, str] = {}
        self._member_names = Namespace()
        self._member_of: dict[str, str] = {}  # by variable
        self._states: set[str] = set()  # the variables of states and of switches' flags
        self._internals: dict[tuple[str, str], str] = {}  # the variables that are no signal, by block and name
        labels = dict.fromkeys(label for node in nodes for label in (*node.input_labels, *node.output_labels))
        self._signals = {label: self.python_names.add(label) for label in labels}

        # The order of these three decides who gets a name that several want.
        for node in nodes:
            self._add_fixed_members(node)
        fixed = set(self.members)
        for node in nodes:
            for state in node.states:
                if state in node.outputs:
                    self._add_state(node, state, exactly=identifier(node.label(state)) not in fixed)
        for node in nodes:
            for state in node.states:
                if state not in node.outputs:
                    self._add_state(node, state, exactly=False)

    # Variables

    def signal(self, label: str) -> str:
        """The variable of a signal, which is the same in every block."""
        return self._signals[label]

    def variable(self, node: Node, name: str) -> str:
        """The variable of anything that a block's equations name."""
        if name in node.inputs or name in node.outputs:
            return self.signal(node.label(name))
        if (node.name, name) not in self._internals:
            short = named(node.owner, name)
            wanted = named(node.name, name) if short in self.python_names.taken else short
            self._internals[node.name, name] = self.python_names.add(wanted)
        return self._internals[node.name, name]

    def variables(self, node: Node, name: str) -> list[str]:
        """Like `variable`, but also for an input that is a sequence of signals."""
        if name in node.inputs:
            return [self.signal(label) for label in flatten_names([node.label(name)])]
        return [self.variable(node, name)]

    def is_state(self, variable: str) -> bool:
        """Whether a variable exists only as a member, as a state or a switch's flag does."""
        return variable in self._states

    # Members

    @property
    def held(self) -> dict[str, str]:
        """The members that keep a copy of a variable from the last sample, by that variable."""
        return {variable: member for variable, member in self._member_of.items() if variable not in self._states}

    def member(self, node: Node, name: str, description: str = "as the last call left it") -> str:
        """The member that keeps one of a block's variables. It is added if there is none yet."""
        variable = self.variable(node, name)
        if variable not in self._member_of:
            member = Member("float", _described(node, name, description))
            self._member_of[variable] = self.add_member(self._preferred_name(node, name), member)
        return self._member_of[variable]

    def add_member(self, name: str, member: Member, exactly: bool = False) -> str:
        """Add a member, and return its identifier. If `exactly` is true, a name that is taken is an error."""
        own = self._member_names.add_exactly(name) if exactly else self._member_names.add(name)
        self.members[own] = member
        return own

    def _preferred_name(self, node: Node, name: str) -> str:
        if name in _RELEASED_NAMES:
            return named(node.owner, _RELEASED_NAMES[name])
        return node.label(name) if name in node.inputs or name in node.outputs else self.variable(node, name)

    def _add_fixed_members(self, node: Node) -> None:
        def add(name: str, fixed_name: str, kind: Kind, description: str) -> None:
            member = Member(kind, description, public=True)
            self._member_of[self.variable(node, name)] = self.add_member(named(node.owner, fixed_name), member, True)

        if guard := node.role(roles.Guard):
            add(guard.fault, "fault", "bool", "the last call had a bad argument")
        if (monitor := node.role(roles.Monitor)) and (thermal := node.role(roles.Thermal)):
            add(thermal.temperature, "temperature", "float", "°C, the estimate; set it if the fuse's is known")
            add(monitor.current, "current", "float", "A, the estimate")
        if node.switch:
            if node.role(roles.Limiter):
                add(node.switch.flag, "limiting", "bool", "the limiter is engaged")
            else:
                member = Member("bool", f"the switch of the {node.name}")
                self._member_of[self.variable(node, node.switch.flag)] = self.add_member(f"{node.name}_flag", member)
            self._states.add(self.variable(node, node.switch.flag))
        for port in node.outputs:
            if node.label(port) == named(node.owner, "coast"):  # the signal that the drive's bridge takes
                add(port, "coast", "bool", "open every switch")
        if node.role(roles.CommandScale):
            member = Member("float", "the command to apply", public=True)
            self.outputs[node.owner] = self.add_member(named(node.owner, "output"), member, exactly=True)

    def _add_state(self, node: Node, state: str, exactly: bool) -> None:
        variable = self.variable(node, state)
        self._states.add(variable)
        if variable not in self._member_of:
            member = Member("float", _described(node, state, f"a state of the {node.name}"), state in node.outputs)
            self._member_of[variable] = self.add_member(self._preferred_name(node, state), member, exactly)


def _described(node: Node, name: str, otherwise: str) -> str:
    """The block's own description of a variable, or else its unit and some general words."""
    if name in node.descriptions:
        return node.descriptions[name]
    unit = {**node.inputs, **node.outputs, **node.states}.get(name)
    return f"{unit}, {otherwise}" if unit else otherwise
