"""Writes the functions of `code` as text that is both C99 and C++."""

import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from .code import Expr, Function, Macro, Note, Statement, expressions, statements
from .source import remark

WIDTH = 120
_RANKS = {"?:": 1, "||": 2, "&&": 3, "==": 4, "!=": 4, "<": 5, "<=": 5, ">": 5, ">=": 5, "+": 6, "-": 6, "*": 7, "/": 7}
_UNARY = 8
_RESERVED = """alignas alignof asm auto bitand bitor bool case catch char compl concept const constexpr decltype default
delete do double enum errno explicit export extern false far float friend goto inline int linux long mutable namespace
near new noexcept nullptr operator private protected public register requires restrict short signed sizeof static struct
switch template this throw true typedef typeid typename union unix unsigned using virtual void volatile xor"""
_SPELT = {"°C": "deg C", "²": "^2", "·": "*", "−": "-", "±": "+-", "≤": "<=", "≥": ">=", "Ω": "ohm", "`": ""}

# Some C libraries, such as AVR's, have no expm1f and log1pf, and fminf is slow where there is no floating-point unit.
_OWN = {
    "min": "static inline float @min(float a, float b) { return b < a ? b : a; }",
    "max": "static inline float @max(float a, float b) { return b > a ? b : a; }",
    "expm1": """/* exp(x) - 1, also where that would cancel. */
static inline float @expm1(float x)
{
    if (fabsf(x) > 0.2f) return expf(x) - 1.0f;
    return x * (1.0f + x * (0.5f + x * (1.0f / 6.0f + x * (1.0f / 24.0f + x * (1.0f / 120.0f + x * (1.0f / 720.0f))))));
}""",
    "log1p": """/* log(1 + x). The last factor undoes the rounding of the sum. */
static inline float @log1p(float x)
{
    float sum = 1.0f + x;
    return sum == 1.0f ? x : logf(sum) * (x / (sum - 1.0f));
}""",
}


def spelt(text: str) -> str:
    """Symbols and Greek letters in ASCII, which any editor and any compiler can take."""
    for symbol, word in _SPELT.items():
        text = text.replace(symbol, word)
    return re.sub(
        r"[Α-Ωα-ω]", lambda found: unicodedata.name(found[0], "x").split()[-1].lower().replace("lamd", "lambd"), text
    )


def inert(text: str) -> str:
    """Text that can neither leave a comment nor hide anything. Letters of every script stay as they are."""
    text = "".join(c if c.isprintable() or c in "\u200c\u200d" else " " for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=#)(?=[a-z])", " ", text)


def comment(text: str, indent: str = "") -> list[str]:
    lines = textwrap.wrap(" ".join(inert(spelt(text)).split()), WIDTH - len(indent) - 6)
    return [f"{indent}{' * ' if k else '/* '}{line}{' */' * (k == len(lines) - 1)}" for k, line in enumerate(lines)]


def identifier(name: str) -> str:
    name = re.sub(r"[^\x00-\x7f]", lambda found: f"u{ord(found[0]):x}", spelt(name))
    name = re.sub(r"^(?=\d)", "x", re.sub(r"\W", "_", name))
    return name + "_" * (name in _RESERVED.split())


def unique(name: str, taken: set[str]) -> str:
    """The name, with a number if it has been taken. It is then taken too."""
    name = next(option for k in range(1, len(taken) + 2) if (option := name + f"_{k}" * (k > 1)) not in taken)
    taken.add(name)
    return name


def numeral(value: float, name: str = "a number in an equation") -> str:
    if isinstance(value, int):
        return str(int(value))
    if np.isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    if value and not 1e-37 < abs(value) < 1e38:
        raise ValueError(f"{name} must fit a C float, got {value:g}")
    return f"{np.float32(value)!s}f".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def table(rows: Iterable[tuple[str, str]], indent: str = "") -> list[str]:
    """Lines of code, with their comments in one column."""
    rows, lines = list(rows), []
    width = max((len(code) for code, _ in rows), default=0)
    for code, text in rows:
        line = f"{indent}{code:<{width}} /* {inert(spelt(text))} */" if text else indent + code
        lines += [line] if len(line) <= WIDTH else [*comment(text, indent), indent + code]
    return lines


class Writer:
    """Names and writes some functions, each after those that it calls. Those with `heads` are the entries."""

    def __init__(
        self,
        prefix: str,
        functions: list[Function],
        heads: Mapping[Function, str],
        origins: Mapping[Macro, Iterable[str]],
        also: Iterable[Macro],
        taken: Iterable[str],
    ) -> None:
        self.prefix, self.functions, self.heads = prefix, functions, heads
        parts = [part for function in functions for part in expressions(function.live)]
        self.own = [name for name in _OWN if any((part.op, part.name) == ("call", name) for part in parts)]
        names = {*taken, *_OWN, *(function.name for function in heads)}
        self.names = {f: f.name if f in heads else unique(identifier(f.name), names) for f in functions}

        self.used = {part.name for part in parts if part.op == "macro"}
        macros = [macro for macro in origins if macro in self.used or macro in set(also)]
        counts, upper = Counter(macro.name for macro in macros), {"H"}
        self.macros: dict[Macro, tuple[str, str]] = {}
        self.owners = {macro: next(iter(origins[macro])) for macro in macros}
        for macro in macros:
            first, *others = [origin for origin in origins[macro] if origin and counts[macro.name] > 1] or [""]
            name = unique(identifier(f"{first}_{macro.name}".lstrip("_")).upper(), upper)
            remark = "; ".join(filter(None, [macro.remark, f"also for {', '.join(others)}" if others else ""]))
            self.macros[macro] = f"{prefix.upper()}_{name}", remark

        # A record keeps only the fields that are used. If that is one, it is a plain variable.
        fields: dict[type, set[str]] = {}
        for function in functions:
            for root, _, field in (name.partition(".") for name in _mentions(function.live)):
                if field:
                    fields.setdefault(function.records[root], set()).add(field)
        self.structs = {
            kind: (f"{prefix}_{unique(identifier(kind.__name__.lower()), names)}", own)
            for kind, own in fields.items()
            if len(own) > 1
        }

    def defines(self, owner: str) -> list[str]:
        """Of the constants that were first met as this owner's."""
        rows = []
        for macro in (macro for macro in self.macros if self.owners[macro] == owner):
            (name, remark), text = self.macros[macro], numeral(macro.value, macro.name.lower())
            rows.append((name, f"({text})" if macro.value < 0 else text, remark))
        width = max((len(name) for name, _, _ in rows), default=0)
        return table((f"#define {name:<{width}} {text}", remark) for name, text, remark in rows)

    def helpers(self) -> list[str]:
        """The types and functions that the entries need, as paragraphs."""
        paragraphs = []
        for kind, (name, own) in self.structs.items():
            rows = [(f"float {identifier(field)};", remark(kind, field)) for field in kind._fields if field in own]  # type: ignore
            lines = [*comment(kind.__doc__ or ""), "typedef struct {", *table(rows, "    "), f"}} {name};"]
            paragraphs.append("\n".join(lines))
        paragraphs += [_OWN[name].replace("@", f"{self.prefix}_") for name in self.own]
        return paragraphs + [self.function(function) for function in self.functions if function not in self.heads]

    def function(self, function: Function) -> str:
        return _Body(self, function).text()


def _mentions(block: Iterable[Statement]) -> list[str]:
    """The variables that a block reads or writes, in order."""
    names = []
    for one in statements(block):
        names += _own_mentions(one)
    return list(dict.fromkeys(names))


def _own_mentions(one: Statement) -> list[str]:
    targets = list(one.targets)
    if one.op == "=" and len(targets) > 1:
        callee = one.values[0].name
        targets = [name for name, out in zip(targets, callee.results, strict=True) if out in callee.wanted]
    return [
        *(part.name for x in one.values for part in x.walk() if part.op == "variable"),
        *targets,
        *sorted(one.carried),
    ]


class _Body:
    """The text of one function."""

    def __init__(self, writer: Writer, function: Function) -> None:
        self.writer, self.function = writer, function
        self.outs = self.roots(function, (name for name in function.results if name in function.wanted))
        self.returns = len(function.wanted) == 1 and not self.struct(function, *function.wanted)
        self.given = self.roots(function, (name for name in function.parameters if name in function.used))
        self.said: set[Note] = set()

    def struct(self, function: Function, name: str) -> str:
        """The type of the struct that a variable is part of, if any."""
        kind = function.records.get(name.partition(".")[0]) if "." in name else None
        return self.writer.structs[kind][0] if kind in self.writer.structs else ""

    def root(self, function: Function, name: str) -> str:
        return identifier(name.partition(".")[0] if self.struct(function, name) else name)

    def roots(self, function: Function, names: Iterable[str]) -> dict[str, str]:
        """C's variables, with the name of one part of each."""
        return {self.root(function, name): name for name in names if "->" not in name}

    def type(self, name: str) -> str:
        kind = self.function.kinds.get(name, "float")
        return self.struct(self.function, name) or {"bool": "int", "array": "const float"}.get(kind, kind)

    def declared(self, name: str) -> str:
        return f"{self.type(name)} {self.root(self.function, name)}{'[]' * (self.function.kinds.get(name) == 'array')}"

    def variable(self, name: str) -> str:
        out = name in self.function.results
        if "->" in name:
            return "->".join(map(identifier, name.split("->")))
        if self.struct(self.function, name):
            return ("->" if out else ".").join(map(identifier, name.split(".")))
        return "*" * out + identifier(name)

    def text(self) -> str:
        function, writer = self.function, self.writer
        parameters = [self.declared(name) for name in self.given.values()]
        parameters += [f"{self.type(name)} *{root}" for root, name in self.outs.items() if not self.returns]
        head = writer.heads.get(function) or ", ".join(parameters) or "void"
        kind = self.type(*function.wanted) if self.returns else "void"
        lines = comment(function.doc)
        lines += wrapped(f"static inline {kind} {writer.prefix}_{writer.names[function]}({head})", "")
        known = {*self.given, *self.outs, *re.findall(r"\w+", writer.heads.get(function, ""))}
        live = function.live
        return "\n".join([*lines, "{", *self.block(live, known, "    ", last=True), "}"])

    def block(
        self, block: tuple[Statement, ...], known: set[str], indent: str, last: bool = False, chained: bool = False
    ) -> list[str]:
        """Each variable is declared in the smallest block that holds all its uses, just before the first."""
        lines, known = [], set(known)
        uses = [self.roots(self.function, _mentions([one])) for one in block]
        for k, one in enumerate(block):
            here = self.roots(self.function, _own_mentions(one))
            known |= {identifier(name) for name in one.targets if one.op == "for"}
            new = {
                root: name
                for root, name in uses[k].items()
                if root not in known and (root in here or any(root in later for later in uses[k + 1 :]))
            }
            known |= new.keys()
            note = one.note if one.note and one.note not in self.said else Note()
            self.said.add(note)
            lines += [""] * (note.gap and bool(lines)) + comment(" ".join(note.above), indent)
            made = self.statement(one, new, known, indent, last and k == len(block) - 1, chained)
            kinds: dict[str, list[str]] = {}
            for root, name in new.items():
                kinds.setdefault(self.type(name), []).append(root)
            lines += [line for kind, roots in kinds.items() for line in wrapped(f"{kind} {', '.join(roots)};", indent)]
            if note.beside and made:
                beside = f"{made[0]} /* {inert(spelt(note.beside))} */"
                made = [beside, *made[1:]] if len(beside) <= WIDTH else [*comment(note.beside, indent), *made]
            lines += made
        return lines

    def statement(
        self, one: Statement, new: dict[str, str], known: set[str], indent: str, last: bool, chained: bool
    ) -> list[str]:
        """Its lines. A variable that they declare is taken out of `new`."""
        inner = indent + "    "
        if one.op == "if":
            test, body, orelse = self.expr(one.values[0]), one.body, one.orelse
            if not body:
                test, body, orelse = self.expr(Expr("!", one.values)), orelse, ()
            chain = len(orelse) == 1 and orelse[0].op == "if"
            lines, rest = self.block(body, known, inner, last), self.block(orelse, known, inner, last, chain)
            if (
                len(lines) == 1
                and not orelse
                and not chained
                and len(line := f"{indent}if ({test}) {lines[0].strip()}") <= WIDTH
            ):
                return [line]
            lines = [*wrapped(f"if ({test}) {{", indent), *lines]
            if chain and rest[0].startswith(f"{inner}if "):
                return [*lines, f"{indent}}} else {rest[0].strip()}", *(line[4:] for line in rest[1:])]
            return [*lines, *([f"{indent}}} else {{", *rest] if rest else []), f"{indent}}}"]
        if one.op == "for":
            k, (start, stop, by) = identifier(one.targets[0]), one.values
            move = f"{k}++" if by.value == 1 else f"{k} += {self.expr(by)}"
            test = f"{k} {'<' if by.value > 0 else '>'} {self.expr(stop, 6)}"
            head = f"for (int {k} = {self.expr(start)}; {test}; {move}) {{"
            return [*wrapped(head, indent), *self.block(one.body, known, inner), f"{indent}}}"]
        if one.op == "return" and self.returns:
            texts = [f"return {self.expr(one.values[0])}"]
        elif one.op == "return":
            texts = [f"{self.variable(name)} = {self.expr(x)}" for name, x in zip(one.targets, one.values, strict=True)]
            texts += [] if last else ["return"]
        else:
            texts = [self.assignment(one, new) if one.op == "=" else one.op]
        return [line for text in texts for line in wrapped(f"{text};", indent)]

    def assignment(self, one: Statement, new: dict[str, str]) -> str:
        name, x = one.targets[0], one.values[0]
        if len(one.targets) > 1:
            callee = x.name
            wanted = [to for to, out in zip(one.targets, callee.results, strict=True) if out in callee.wanted]
            if len(wanted) > 1 or self.struct(self.function, wanted[0]):
                places = {
                    self.root(self.function, to) if self.struct(self.function, to) else self.variable(to): 0
                    for to in wanted
                }
                return self.call(x, [f"&{place}" for place in places])
            name = wanted[0]
        if not self.struct(self.function, name) and new.pop(self.root(self.function, name), None):
            return f"{self.declared(name)} = {self.expr(x)}"
        if x.op in ("+", "-", "*", "/") and (x.args[0].op, x.args[0].name) == ("variable", name):
            return f"{self.variable(name)} {x.op}= {self.expr(x.args[1])}"
        return f"{self.variable(name)} = {self.expr(x)}"

    def call(self, x: Expr, outs: list[str]) -> str:
        callee, texts = x.name, {}
        for name, argument in zip(callee.parameters, x.args, strict=True):
            if name in callee.used:
                whole = self.struct(callee, name)
                texts[self.root(callee, name)] = (
                    self.root(self.function, argument.name) if whole else self.expr(argument)
                )
        return f"{self.writer.prefix}_{self.writer.names[callee]}({', '.join([*texts.values(), *outs])})"

    def expr(self, x: Expr, least: int = 0) -> str:
        """In brackets if it binds less tightly than `least`."""
        rank, a = _RANKS.get(x.op, _UNARY), x.args
        if x.op == "literal":
            text = numeral(x.value)
            return f"({text})" if text[0] == "-" and least > _UNARY - 1 else text
        if x.op in ("macro", "variable"):
            return self.writer.macros[x.name][0] if x.op == "macro" else self.variable(x.name)
        if isinstance(x.name, Function):
            return self.call(x, [])
        if x.op in ("call", "{}"):
            inside = ", ".join(map(self.expr, a))
            name = f"{self.writer.prefix}_{x.name}" if x.name in _OWN else f"{x.name}{'f' * (x.kind != 'bool')}"
            return f"{{{inside}}}" if x.op == "{}" else f"{name}({inside})"
        if x.op == "[]":
            return f"{self.expr(a[0])}[{self.expr(a[1])}]"
        if x.op == "?:":
            text = f"{self.expr(a[0], 2)} ? {self.expr(a[1], 2)} : {self.expr(a[2], 1)}"
        elif len(a) == 1:
            text = {"cast": f"({x.kind})", "negative": "-", "!": "!"}[x.op] + self.expr(
                a[0], _UNARY + (a[0].op == x.op)
            )
        else:
            # Compilers ask for brackets round && within ||, and round a comparison or a negation within a comparison.
            left = 6 if rank in (4, 5) else 4 if x.op == "||" and a[0].op == "&&" else rank
            left = _UNARY + 1 if rank in (4, 5) and a[0].op == "!" else left
            text = f"{self.expr(a[0], left)} {x.op} {self.expr(a[1], max(rank + 1, 4 if rank < 4 else 6))}"
        return f"({text})" if rank < least else text


def wrapped(code: str, indent: str) -> list[str]:
    """A line of code, broken where its brackets are shallowest."""
    lines, start = [], indent
    while len(start + code) > WIDTH:
        room = WIDTH - len(start)
        places = [m.end() for m in re.finditer(r",(?= )| (?=[-+*/?:] |&& |\|\| )", code) if room // 3 < m.end() <= room]
        if not places:
            break
        cut = min(
            reversed(places), key=lambda at: code.count("(", 0, at) - code.count(")", 0, at) + 2 * (code[at] in "*/")
        )
        lines.append(start + code[:cut].rstrip())
        code, start = code[cut:].lstrip(), indent + "        "
    return [*lines, start + code]
