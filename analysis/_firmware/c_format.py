"""The layout of C text: comments, numbers, tables and long lines."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable

import numpy as np

WIDTH = 120  # columns
INDENT = "    "
_FLOAT_RANGE = (1e-37, 1e38)  # derived: the powers of ten within the normal numbers of a 32-bit float
_IN_ASCII = {"°C": "deg C", "²": "^2", "·": "*", "−": "-", "±": "+-", "≤": "<=", "≥": ">=", "Ω": "ohm", "`": ""}
_JOINERS = "\u200c\u200d"  # not printable, but part of the spelling of words in some scripts


def spell_symbols(text: str) -> str:
    """Write the usual symbols and the Greek letters in ASCII, which any editor and any compiler can take."""

    def letter_name(letter: re.Match[str]) -> str:
        name = unicodedata.name(letter[0], "x").split()[-1].lower()
        return "lambda" if name == "lamda" else name

    for symbol, word in _IN_ASCII.items():
        text = text.replace(symbol, word)
    return re.sub(r"[Α-Ωα-ω]", letter_name, text)


def safe_in_comment(text: str) -> str:
    """Text that can neither end a comment nor hide anything. Letters of every script stay as they are."""
    text = "".join(character if character.isprintable() or character in _JOINERS else " " for character in text)
    # A space goes within "*/", "/*", the "??" of a trigraph, and what looks like a preprocessor directive.
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=#)(?=[a-z])", " ", text)


def comment(text: str, indent: str = "") -> list[str]:
    """The lines of a comment that stands alone; none if there is no text."""
    words = safe_in_comment(spell_symbols(text)).split()
    lines = textwrap.wrap(" ".join(words), WIDTH - len(indent) - len("/*  */"))
    if not lines:
        return []
    lines[-1] += " */"
    return [f"{indent}/* {lines[0]}", *(f"{indent} * {line}" for line in lines[1:])]


def with_comment(code: str, text: str, column: int = 0) -> list[str]:
    """A line of code with a comment beside it, from `column` on; or above it, if it does not fit there."""
    if not text:
        return [code]
    line = f"{code:<{column}} /* {safe_in_comment(spell_symbols(text))} */"
    if len(line) <= WIDTH:
        return [line]
    indent = code.removesuffix(code.lstrip())
    return [*comment(text, indent), code]


def table(rows: Iterable[tuple[str, str]]) -> list[str]:
    """Lines of code, each with its comment, and the comments in one column."""
    rows = list(rows)
    column = max((len(code) for code, _ in rows), default=0)
    return [line for code, text in rows for line in with_comment(code, text, column)]


def struct(name: str, members: Iterable[tuple[str, str]]) -> str:
    """A type, from the declaration and the comment of each member."""
    rows = [(f"{INDENT}{declaration};", text) for declaration, text in members]
    return "\n".join(["typedef struct {", *table(rows), f"}} {name};"])


def numeral(value: float, name: str = "a number in an equation") -> str:
    """A number as C writes it, with the fewest digits that give the nearest ``float``."""
    if isinstance(value, int):
        return str(int(value))
    if math.isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    smallest, largest = _FLOAT_RANGE
    if value and not smallest < abs(value) < largest:
        raise ValueError(f"{name} must fit a C float, got {value:g}")
    return f"{np.float32(value)!s}f".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def wrap(code: str, indent: str) -> list[str]:
    """A line of code, broken to fit the width: after a comma or before an operator, within the fewest brackets."""
    lines, margin = [], indent
    while len(margin + code) > WIDTH:
        room = WIDTH - len(margin)
        breaks = (found.end() for found in re.finditer(r",(?= )| (?=[-+*/?:] |&& |\|\| )", code))
        penalties = {at: _break_penalty(code, at) for at in breaks if room // 3 < at <= room}
        if not penalties:
            break
        cut = min(reversed(penalties), key=penalties.__getitem__)  # the last of the best
        lines.append(margin + code[:cut].rstrip())
        code, margin = code[cut:].lstrip(), indent + 2 * INDENT
    return [*lines, margin + code]


def _break_penalty(code: str, at: int) -> int:
    depth = code.count("(", 0, at) - code.count(")", 0, at)
    return depth + 2 if code[at] in "*/" else depth  # a product is best kept on one line
