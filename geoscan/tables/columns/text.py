"""Read a text file in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from geoscan.errors import InputError

#: UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
    b"\x89HDF": "a netCDF file",
    b"CDF\x01": "a netCDF file",
    b"CDF\x02": "a netCDF file",
}


def read_bytes(path: Path, size: int = -1) -> bytes:
    """Return a file, or its start."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from error


def read_text(path: Path, encoding: str | None) -> str:
    """Return a file's text, with plain line ends."""
    return decode(read_bytes(path), str(path), encoding)[0]


def read_filled(path: Path, encoding: str | None) -> str:
    """As ``read_text``, but refuse a file that is blank."""
    return filled(read_text(path, encoding), str(path))


def filled(text: str, source: str) -> str:
    """Refuse a text that is blank."""
    if not text.strip():
        raise InputError(f"{source} is empty. Check that it is the right file.")
    return text


def decode(raw: bytes, path: str, encoding: str | None) -> tuple[str, bool]:
    """Return the text, with plain line ends, and whether its code page had to be assumed.

    Digits and separators are the same in every code page, so an assumed one can only garble names.
    """
    for start, kind in NOT_TEXT.items():
        if raw.startswith(start):
            raise InputError(f"{path} is {kind}, not text. Save the table as a CSV file.")
    known = encoding or _marked_encoding(raw)
    assumed = False
    try:
        text = raw.decode(known or "utf-8")
    except LookupError as error:
        raise InputError(f"Unknown encoding {known!r}. Use a name such as cp1252.") from error
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{path} is not valid {known} ({error}). Name its encoding with --encoding."
            ) from error
        text = raw.decode("utf-8", errors="replace")
        # UTF-8 with a stray byte has more sound letters beyond ASCII than broken ones.
        if len(re.findall("[^\0-\x7f]", text)) <= 2 * text.count("\ufffd"):
            text, assumed = raw.decode("cp1252", errors="replace"), True
    if "\0" in text:
        text = re.sub(r'(?<!\0)\0++(?=[,;\t|"\r\n]|$)', "", text)  # fixed-width padding
    if "\0" in text:
        raise InputError(f"{path} is not text. Save it as CSV, or name its --encoding.")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n"), assumed


def _marked_encoding(raw: bytes) -> str | None:
    for mark, name in MARKS.items():
        if raw.startswith(mark):
            return name
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    if abs(even - odd) <= len(raw[:400]) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
