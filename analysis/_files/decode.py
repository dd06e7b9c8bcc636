"""Loads a text file and finds its encoding. For a file that is not text, the error says how to export it as text.

A byte order mark gives the encoding. Without one, a file with many zero bytes is UTF-16, a file that is valid as
UTF-8 is UTF-8, and any other is taken as Windows-1252.
"""

import codecs
import os
import re
from collections.abc import Iterator
from os import PathLike

from .table import ErrorFactory

MAX_BYTES = 512 * 2**20  # reading a file of this size takes under 4 GB, as measured by benchmarks/big_inputs.py

_PIECE_BYTES = 2**20  # the size in which the data are checked, and so also the limit on a line's length
_HEAD_BYTES = 4000  # the start of the file, by which its kind is judged
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19]")
_SERIAL_MONITOR_STAMP = re.compile(rb"\d\d:\d\d:\d\d[.:]\d{3} -> ")  # Arduino's puts this before each line
_BYTE_ORDER_MARKS = (  # UTF-32 comes first, since its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_EXPORT_SHEET = "save the sheet as CSV, or pass pandas.read_excel(path) in place of the path"
_BINARY_FORMATS = {  # by a pattern for the first bytes: what the file is, and what to do
    rb"WPILOG.\x01": "a WPILib data log; export it as CSV, list or table, with DataLogTool or with AdvantageScope "
    "(File > Export Data)",
    rb"PK\x03\x04.*(xl/|\[Content_Types\]|opendocument\.spreadsheet)": f"a workbook (.xlsx or .ods); {_EXPORT_SHEET}",
    rb"\xd0\xcf\x11\xe0": f"a workbook (.xls); {_EXPORT_SHEET}",
    rb"PK\x03\x04|\x1f\x8b": "a compressed archive; unpack it",
    rb"%PDF-|\x89PNG|\xff\xd8\xff": "a document or a picture; digitise the curve, and save its points as CSV",
}


def load_text(path: str | PathLike[str], error: ErrorFactory) -> tuple[bytes, str]:
    """A text file's bytes, and the name of their encoding. They stay bytes, since a `str` can be four times as big."""
    data = _read_bytes(path, error)
    encoding = _evident_encoding(data)
    if encoding in (None, "utf-8-sig"):
        data = data.rstrip(b"\0\x1a").replace(b"\0", b" ")  # left by padding, by a loss of power, or by DOS
        if _SERIAL_MONITOR_STAMP.search(data[:_HEAD_BYTES]):
            data = _SERIAL_MONITOR_STAMP.sub(b"", data)

    if encoding is None:
        # Which Windows code page it really is does not matter, as digits are the same in all of them.
        encoding = "utf-8" if _is_valid(data, "utf-8") else "cp1252"
    elif not _is_valid(data, encoding):
        raise error(None, f"it is not a text file: it starts as {encoding}, but is not valid as that")

    head = data[:_HEAD_BYTES].decode(encoding, "replace")
    if len(_CONTROL_CHARACTER.findall(head)) > len(head) / 50:  # text has next to none, and random bytes have 1 in 13
        raise error(None, "it is not a text file; save it as CSV")
    if any(len(piece) == _PIECE_BYTES and b"\n" not in piece and b"\r" not in piece for piece in _pieces(data)):
        raise error(None, "it is not a table: a line is over 1 MiB long")
    return data, encoding


def _read_bytes(path: str | PathLike[str], error: ErrorFactory) -> bytes:
    """The whole file. One of a known binary format, or one that is too large, is refused without being read."""
    with open(path, "rb") as file:
        data = file.read(2**16)
        for signature, description in _BINARY_FORMATS.items():
            if re.match(signature, data, re.DOTALL):
                raise error(None, f"it is not a text file but {description}")
        size = os.fstat(file.fileno()).st_size
        if size <= MAX_BYTES:
            data += file.read(size or MAX_BYTES)  # a pipe has no size
    if max(size, len(data)) > MAX_BYTES:
        raise error(None, f"the file is over the limit of {MAX_BYTES // 2**20} MiB; export fewer fields, or split it")
    return data


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that the first bytes show, if they show one."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, one of the two bytes of each digit and Latin letter is zero.
    head = data[:400].rstrip(b"\0")
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 3:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _pieces(data: bytes) -> Iterator[bytes]:
    return (data[start : start + _PIECE_BYTES] for start in range(0, len(data), _PIECE_BYTES))


def _is_valid(data: bytes, encoding: str) -> bool:
    try:
        for _ in codecs.iterdecode(_pieces(data), encoding):
            pass
    except UnicodeError:
        return False
    return True
