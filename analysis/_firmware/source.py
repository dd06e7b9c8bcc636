"""Reads Python source: an equation's syntax, and the comments that explain its lines and its constants."""

import ast
import inspect
import io
import re
import textwrap
import tokenize
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from .code import Note


class Source:
    """A function's text, and the names that it can see."""

    def __init__(self, text: str, scope: dict[str, Any], file: str = "", first: int = 1) -> None:
        text = textwrap.dedent(text)
        self.lines, self.scope, self.file, self.first = ["", *text.split("\n")], scope, file, first
        self.tree: Any = ast.parse(text).body[0]
        tokens = tokenize.generate_tokens(io.StringIO(text).readline)
        comments = (token for token in tokens if token.type == tokenize.COMMENT)
        self.comments = {token.start[0]: _plain(token.string) for token in comments}

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "Source":
        try:
            if function.__name__ == "<lambda>":
                raise OSError
            lines, first = inspect.getsourcelines(function.__code__)
            cells = (cell.cell_contents for cell in function.__closure__ or ())
            scope = function.__globals__ | dict(zip(function.__code__.co_freevars, cells, strict=True))
            return cls("".join(lines), scope, function.__code__.co_filename, first)
        except (OSError, SyntaxError):
            code = function.__code__
            raise ValueError(
                f"the equation {function.__name__} (line {code.co_firstlineno} of {code.co_filename}) cannot become "
                "C, since its source cannot be read; write it with def, in a file or a notebook"
            ) from None

    def note(self, node: ast.stmt) -> Note:
        above, line = [], node.lineno - 1
        while line in self.comments and self.lines[line].lstrip().startswith(("#", "else")):
            above.insert(0, self.comments[line])
            line -= 1
        return Note([text for text in above if text], self.comments.get(node.lineno, ""), not self.lines[line].strip())

    def error(self, node: Any, reason: str) -> ValueError:
        return ValueError(
            f"the equation {self.tree.name} cannot become C: {reason}, at line {self.first + node.lineno - 1} of "
            f"{self.file}: {self.lines[node.lineno].strip()}"
        )


def _plain(comment: str) -> str:
    return re.sub(r"^#:?|(# *)?\b(noqa|pyright:|type: ignore|fmt:).*", "", comment).strip()


@lru_cache(maxsize=1024)
def remark(home: Any, name: str) -> str:
    """The comment beside or above a module's constant, or a class's field. Empty if there is none."""
    indent = " +" if inspect.isclass(home) else ""
    for owner in getattr(home, "__mro__", [home]):
        try:
            text = inspect.getsource(owner)
        except (OSError, TypeError):
            continue
        if found := re.search(rf"^((?: *#.*\n)*){indent}{re.escape(name)} *[:=][^#\n]*(#.*)?", text, re.M):
            return " ".join(_plain(line.strip()) for line in (found[2] or found[1]).splitlines())
    return ""
