"""Text as people save and type it, for the formats that say nothing or too little of that."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterable

from geoscan.errors import InputError

#: What text is taken for when it is not UTF-8 and nothing says what it is.
USUAL_CODE_PAGE = "cp1252"
#: The lines that fence code in a chat or a README.
FENCE = re.compile(r"^[ \t]*```\w*[ \t]*$", re.MULTILINE)
#: What a word processor or a web page puts for a space and for quotes.
TYPESET = str.maketrans(
    dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u200b\ufeff", "")
)


def code_page(raw: bytes, named: Iterable[str | None] = ()) -> str | None:
    """Return UTF-8 if the bytes are that, as no other text is by chance; or else one that fits."""
    text = raw.decode(errors="replace")
    broken = text.count("\ufffd") - raw.count("\ufffd".encode())
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    if not broken or sound > 4 * broken:  # a field's width may cut its last letter in two
        return "utf-8"
    for name in filter(None, named):
        try:
            with contextlib.suppress(UnicodeError):
                raw.decode(name)
                return name
        except LookupError as error:
            raise InputError(f"Unknown encoding {name!r}. Use a name such as cp1252.") from error
    return None


def as_text(raw: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """Return a file's text, with plain line ends, and whether its code page was assumed."""
    marked = json.detect_encoding(raw)
    known = code_page(raw, [encoding]) if marked == "utf-8" else marked
    text = raw.decode(known or USUAL_CODE_PAGE, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), known is None


def as_typed(text: str, strings: str) -> str:
    """Undo what copying does to code, outside what the pattern ``strings`` matches.

    Lines keep their numbers.
    """
    plain = re.compile(rf"({strings})|[^\0-\x7f]")
    return plain.sub(lambda found: found[1] or found[0].translate(TYPESET), FENCE.sub("", text))
