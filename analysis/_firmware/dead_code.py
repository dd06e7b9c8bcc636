"""Dead-code elimination, by backward liveness analysis across functions.

A variable is live at a point if some later statement may read its value. An assignment to a variable that is not live
is dropped. Equations have no side effects, so this is always safe. Unread results, parameters and members of the state
go with it, and a header keeps only what its own drive needs.
"""

from dataclasses import replace
from typing import NamedTuple

from .intermediate import Block, Function, Statement, is_member, reachable


def remove_dead_code(entries: list[Function], public_members: set[str]) -> set[str]:
    """Fill in the ``live_`` attributes of the entries and of all that they call.

    The analysis starts with nothing live but the entries' results and `public_members`, and repeats until nothing
    more becomes live. The sets only grow, so it ends.

    Returns
    -------
    set of str
        The live members of the state: the public ones, and any that an entry reads from an earlier call.
    """
    members = set(public_members)
    for entry in entries:
        entry.live_results.update(entry.results)
    before = None
    while True:
        for function in reversed(reachable(entries)):  # callers first, since they say which results are live
            at_exit = members if function in entries else set()
            analysis = _Liveness(function, at_exit)
            function.live_body, function.live_inputs = analysis.prune_block(function.body, at_exit, _NO_LOOP)
            members.update(filter(is_member, function.live_inputs))
        now = len(members), [(len(f.live_inputs), len(f.live_results), f.live_body) for f in reachable(entries)]
        if now == before:
            return members
        before = now


class _Loop(NamedTuple):
    """The variables that are live where a ``break`` and a ``continue`` lead."""

    after_break: set[str]
    after_continue: set[str]


_NO_LOOP = _Loop(set(), set())


class _Liveness(NamedTuple):
    """The analysis of one function. Each method takes what is live after some code, and gives what is live before."""

    function: Function
    at_exit: set[str]

    def prune_block(self, block: Block, live: set[str], loop: _Loop) -> tuple[Block, set[str]]:
        kept = []
        for original in reversed(block):
            statement, live = self._prune_statement(original, live, loop)
            if statement is not None:
                kept.append(statement)
                live = live | _record_reads(statement)
        return tuple(reversed(kept)), live

    def _prune_statement(self, statement: Statement, live: set[str], loop: _Loop) -> tuple[Statement | None, set[str]]:
        """The statement, or None if it is dead; and what is live before it, apart from what its own values read."""
        match statement.op:
            case "=":
                return self._prune_assignment(statement, live)
            case "if":
                body, live_if_true = self.prune_block(statement.body, live, loop)
                orelse, live_if_false = self.prune_block(statement.orelse, live, loop)
                if not (body or orelse):
                    return None, live
                return replace(statement, body=body, orelse=orelse), live_if_true | live_if_false
            case "for":
                return self._prune_loop(statement, live)
            case "return":
                returned = dict(zip(self.function.results, statement.values, strict=True))
                names = tuple(name for name in returned if name in self.function.live_results)
                return replace(statement, targets=names, values=tuple(returned[name] for name in names)), self.at_exit
            case "break":
                return statement, loop.after_break
            case "continue":
                return statement, loop.after_continue

    def _prune_assignment(self, statement: Statement, live: set[str]) -> tuple[Statement | None, set[str]]:
        if live.isdisjoint(statement.targets):
            return None, live
        callee = statement.values[0].callee
        if callee and len(statement.targets) > 1:
            destinations = zip(callee.results, statement.targets, strict=True)
            callee.live_results.update(result for result, target in destinations if target in live)
        return statement, live - set(statement.targets)

    def _prune_loop(self, statement: Statement, live: set[str]) -> tuple[Statement | None, set[str]]:
        # What one iteration reads is live at the end of the one before, so iterate to a fixed point.
        between = set(live)
        while True:
            body, at_start = self.prune_block(statement.body, between, _Loop(live, between))
            if at_start <= between:
                break
            between = between | at_start
        if not body:
            return None, live
        before = between - set(statement.targets)
        return replace(statement, body=body, carried=frozenset(at_start & before)), before


def _record_reads(statement: Statement) -> set[str]:
    """The variables that a statement's own values read. The result of a function called within them becomes live."""
    parts = [part for value in statement.values for part in value.live_parts()]
    for part in parts:
        if part.callee and len(part.callee.results) == 1:
            part.callee.live_results.update(part.callee.results)
    return {part.name for part in parts if part.op == "variable"}
