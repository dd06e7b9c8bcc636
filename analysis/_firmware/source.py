"""Reads the source of an equation, and checks that it is the source of the code that Python runs.

`simulate` and `tune` run a function's code object, while the translator reads its text. The two differ if the file has
been edited since it was imported. So the text is compiled again, and is accepted only if that gives the same bytecode.
Constants, tables and helper functions are taken from the running function's own namespace, never from the text.
"""

import ast
import builtins
import inspect
import io
import linecache
import re
import tokenize
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache
from types import CodeType
from typing import Any

from ...blocks._framework.fingerprint import instructions
from .intermediate import Comments


class SourceFile:
    """The text of a module or of a notebook's cell."""

    def __init__(self, text: str, name: str = "") -> None:
        self.text = text
        self.name = name
        self.lines = ["", *text.split("\n")]  # counted from 1
        with warnings.catch_warnings(action="ignore"):  # any were given when it was imported
            self.tree = ast.parse(text)

    @cached_property
    def comments(self) -> dict[int, str]:
        """The words of each comment, by line."""
        tokens = tokenize.generate_tokens(io.StringIO(self.text).readline)
        return {token.start[0]: comment_words(token.string) for token in tokens if token.type == tokenize.COMMENT}

    def definition_of(self, code: CodeType) -> ast.FunctionDef | None:
        """The ``def`` in this text that compiles to `code`, if there is one."""
        for unit, compiled in self._compilations():
            namesakes = [one for one in _code_objects(compiled) if one.co_name == code.co_name]
            matches = [one for one in namesakes if instructions(one) == instructions(code)]
            for match in sorted(matches, key=lambda one: abs(one.co_firstlineno - code.co_firstlineno)):
                for node in ast.walk(unit):
                    if isinstance(node, ast.FunctionDef) and _first_line(node) == match.co_firstlineno:
                        return node
        return None

    def _compilations(self) -> Iterator[tuple[ast.Module, CodeType]]:
        """The whole text, as ``import`` compiles it, and then each statement alone, as a notebook does.

        The two can give different bytecode for one function, since the compiler takes note of a module's imports.
        """
        if self._compiled_whole:
            yield self.tree, self._compiled_whole
        for statement in self.tree.body:
            unit = ast.Module([statement], [])
            if compiled := _compile(unit):
                yield unit, compiled

    @cached_property
    def _compiled_whole(self) -> CodeType | None:
        return _compile(self.tree)


class Source:
    """The syntax of one function, and the names that it can see.

    Attributes
    ----------
    scope
        The present values of the built-in, global and enclosing variables.
    local_names
        Its parameters and the variables that it assigns, which hide those of `scope`.
    all_names
        Every name that it mentions.
    summary
        The first paragraph of its docstring.
    body
        Its statements, without the docstring.
    """

    def __init__(self, file: SourceFile, tree: ast.FunctionDef, scope: Mapping[str, Any]) -> None:
        self.file = file
        self.tree = tree
        self.scope = {**vars(builtins), **scope}
        parameters = {node.arg for node in ast.walk(tree.args) if isinstance(node, ast.arg)}
        names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
        self.local_names = parameters | {node.id for node in names if isinstance(node.ctx, ast.Store)}
        self.all_names = parameters | {node.id for node in names}
        docstring = ast.get_docstring(tree)
        self.summary = first_paragraph(docstring or "")
        self.body = tree.body if docstring is None else tree.body[1:]

    @classmethod
    def from_text(cls, text: str, scope: Mapping[str, Any]) -> "Source":
        """A function that the package has just written."""
        file = SourceFile(text)
        (definition,) = file.tree.body
        assert isinstance(definition, ast.FunctionDef)
        return cls(file, definition, scope)

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "Source":
        """The source of a running function.

        Raises
        ------
        ValueError
            If there is none, or if it has been edited since the function was defined.
        """
        code = function.__code__
        place = f"line {code.co_firstlineno} of {code.co_filename}"
        refusal = f"the equation {function.__name__} ({place}) cannot become C"
        linecache.checkcache(code.co_filename)
        text = "".join(linecache.getlines(code.co_filename, function.__globals__))
        if not text or code.co_name == "<lambda>":
            raise ValueError(f"{refusal}, since its source cannot be read; write it with def, in a file or a notebook")
        file = _parse(text, code.co_filename)
        definition = file.definition_of(code) if file else None
        if file is None or definition is None:
            raise ValueError(
                f"{refusal}, since its source has changed and is not the code that is simulated; reload the module or "
                "restart Python, then build the drive and check it again"
            )
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        return cls(file, definition, function.__globals__ | {name: cell.cell_contents for name, cell in cells})

    def comments_of(self, node: ast.stmt) -> Comments:
        lines, comments = self.file.lines, self.file.comments
        above, line = [], node.lineno - 1
        while line in comments and lines[line].lstrip().startswith(("#", "else")):
            above.insert(0, comments[line])
            line -= 1
        return Comments([text for text in above if text], comments.get(node.lineno, ""), not lines[line].strip())

    def error(self, node: ast.stmt, reason: str) -> ValueError:
        """The error for a statement that cannot be translated."""
        return ValueError(
            f"the equation {self.tree.name} cannot become C: {reason}, at line {node.lineno} of "
            f"{self.file.name}: {self.file.lines[node.lineno].strip()}"
        )


def comment_words(comment: str) -> str:
    """A comment without its ``#``, and without any instruction to a linter."""
    return re.sub(r"^#:?|(# *)?\b(noqa|pyright:|type: ignore|fmt:).*", "", comment).strip()


def first_paragraph(docstring: str) -> str:
    """What the C keeps of a docstring. The rest describes the general function, and not the specialised one."""
    return inspect.cleandoc(docstring).partition("\n\n")[0]


@lru_cache(maxsize=64)  # only a matter of speed, since the key is the text itself
def _parse(text: str, name: str) -> SourceFile | None:
    try:
        return SourceFile(text, name)
    except SyntaxError:
        return None


def _compile(unit: ast.Module) -> CodeType | None:
    """Compile some statements, without running them. None if they cannot be."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return compile(unit, "<source>", "exec", dont_inherit=True)
    except SyntaxError:
        return None


def _first_line(definition: ast.FunctionDef) -> int:
    return min(node.lineno for node in (definition, *definition.decorator_list))


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    """Those of all the functions and classes that are defined within some code."""
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _code_objects(constant)
