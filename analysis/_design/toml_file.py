"""Reads and writes a TOML file of plain data, within limits on its size and nesting.

The standard library's tomllib reads it. tomlkit writes it, since tomlkit can put a comment beside a value.
"""

import codecs
import os
import re
import shutil
import tomllib
import uuid
from os import PathLike
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AbstractTable, Array, Item, Trivia

# Both limits are choices, far above what a design needs. They bound the time and memory that a wrong file can take.
MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32
TOO_DEEP = f"it is nested more than {MAX_DEPTH} levels deep"

_MAX_INLINE_LENGTH = 80  # characters; a longer array gets a line for each item
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
# tomllib takes quadratic time over the parts of a dotted key, so a long one is refused before it is parsed.
_LONG_DOTTED_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}", re.MULTILINE)


class CommentedTable(dict[str, Any]):
    """A TOML table to be written, with a comment for some of its keys."""

    def __init__(self, values: dict[str, Any], comments: dict[str, str] | None = None) -> None:
        super().__init__(values)
        self.comments = comments or {}


def read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    """The data in a file, in any encoding and with any line ending that an editor on Windows gives it."""
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    _check_size(data)
    text = re.sub(r"\r+\n|\r", "\n", _decode(data)).rstrip("\x1a\0")  # DOS ends a file with 0x1a
    if _LONG_DOTTED_KEY.search(text):
        raise ValueError(TOO_DEEP)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"it is not valid TOML: {error}") from None
    except RecursionError:
        raise ValueError(TOO_DEEP) from None
    _check_depth(content)
    return content


def write_toml(path: str | PathLike[str], content: CommentedTable, heading: str) -> None:
    """Write a file whole or not at all: the text goes to a temporary file, which then takes the place of `path`."""
    _check_depth(content)
    document = tomlkit.document()
    document.add(tomlkit.comment(heading))
    _fill(document, content)
    data = tomlkit.dumps(document).encode("utf-8")
    _check_size(data)

    target = Path(os.path.realpath(path))  # so that a symbolic link stays one
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save {path}: there is no folder {target.parent}")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _check_size(data: bytes) -> None:
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is over the limit of {MAX_BYTES // 2**20} MiB; keep long logs in files of their own")


def _check_depth(value: object, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise ValueError(TOO_DEEP)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_depth(item, depth + 1)


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:2]:  # UTF-16 with no byte-order mark, and an ASCII character first
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]  # the second is what Notepad calls ANSI
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise ValueError("it is not a text file; save it as UTF-8")


def _is_section(value: object) -> bool:
    """Whether a value is written under a heading of its own: a table, or an array of tables."""
    items = value if isinstance(value, list) else [value]
    return bool(items) and all(isinstance(item, dict) for item in items)


def _fill(container: tomlkit.TOMLDocument | AbstractTable, table: CommentedTable) -> None:
    for key in sorted(table, key=lambda key: _is_section(table[key])):  # TOML needs the plain values first
        value = table[key]
        item = _section(value) if _is_section(value) else _inline(value)
        if (comment := table.comments.get(key)) and not (_is_section(value) and isinstance(value, list)):
            item.trivia.comment_ws, item.trivia.comment = "  ", f"# {' '.join(comment.split())}"
        container.add(key, item)


def _section(value: CommentedTable | list[CommentedTable]) -> Item:
    if isinstance(value, list):
        tables = tomlkit.aot()
        for item in value:
            tables.append(_section(item))
        return tables
    table = tomlkit.table()
    _fill(table, value)
    return table


def _inline(value: Any, may_wrap: bool = True) -> Item:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _inline(item, may_wrap=False) for key, item in value.items()})
        return table
    if not isinstance(value, list):
        return tomlkit.item(value)
    items = [_inline(item, may_wrap=False) for item in value]
    if may_wrap and len(repr(value)) > _MAX_INLINE_LENGTH:
        return Array(items, Trivia(), multiline=True)  # appending one by one would take quadratic time
    array = tomlkit.array()
    array.extend(items)
    return array
