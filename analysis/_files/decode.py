"""Opens a file as text, in whatever encoding it was saved, and says what to do with one that is not text."""

import codecs
import os
import re
from collections.abc import Iterator
from os import PathLike

from .table import Fault

MOST_BYTES = 512 * 2**20

_PIECE = 2**20
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_SERIAL_STAMP = re.compile(rb"\d\d:\d\d:\d\d[.:]\d{3} -> ")  # that Arduino's serial monitor puts before each line
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SHEET = "save the sheet as CSV, or pass pandas.read_excel(path) in place of the path"
_NOT_TEXT = {
    rb"WPILOG.\x01": "a WPILib data log; export it as CSV, list or table, with DataLogTool or with AdvantageScope "
    "(File > Export Data)",
    rb"PK\x03\x04.*(xl/|\[Content_Types\]|opendocument\.spreadsheet)": f"a workbook (.xlsx or .ods); {_SHEET}",
    rb"\xd0\xcf\x11\xe0": f"a workbook (.xls); {_SHEET}",
    rb"PK\x03\x04|\x1f\x8b": "a compressed archive; unpack it",
    rb"%PDF-|\x89PNG|\xff\xd8\xff": "a document or a picture; digitise the curve, and save its points as CSV",
}


def load(path: str | PathLike[str], error: Fault) -> tuple[bytes, str]:
    """A text file's bytes, and their encoding."""
    with open(path, "rb") as file:
        data = file.read(2**16)
        for magic, what in _NOT_TEXT.items():
            if re.match(magic, data, re.DOTALL):
                raise error(None, f"it is not a text file but {what}")
        if (size := os.fstat(file.fileno()).st_size) <= MOST_BYTES:
            data += file.read(size if size else MOST_BYTES)  # a pipe has no size
    if max(size, len(data)) > MOST_BYTES:
        raise error(None, f"the file is over the limit of {MOST_BYTES // 2**20} MiB; export fewer fields, or split it")

    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if encoding is None and max(even, odd) > len(head) / 3:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding in (None, "utf-8-sig"):
        data = data.rstrip(b"\0\x1a").replace(b"\0", b" ")  # as padding, a loss of power, or DOS leaves them
        if _SERIAL_STAMP.search(data[:4000]):
            data = _SERIAL_STAMP.sub(b"", data)
    if encoding is None and not _is_valid(data, "utf-8"):
        encoding = "cp1252"  # digits are the same in every Windows code page
    elif encoding and not _is_valid(data, encoding):
        raise error(None, f"it is not a text file: it starts as {encoding}, but is not valid as that")
    if len(_CONTROL.findall(start := data[:4000].decode(encoding or "utf-8", "replace"))) > len(start) / 50:
        raise error(None, "it is not a text file; save it as CSV")
    if any(len(piece) == _PIECE and b"\n" not in piece and b"\r" not in piece for piece in _pieces(data)):
        raise error(None, "it is not a table: a line is over 1 MiB long")
    return data, encoding or "utf-8"


def _pieces(data: bytes) -> Iterator[bytes]:
    return (data[at : at + _PIECE] for at in range(0, len(data), _PIECE))


def _is_valid(data: bytes, encoding: str) -> bool:
    try:
        return all(codecs.iterdecode(_pieces(data), encoding))
    except UnicodeError:
        return False
