"""Letters that the figures' own font lacks, drawn in another that the machine has."""

from __future__ import annotations

import contextlib
import functools
import itertools
from typing import Any

from matplotlib import font_manager
from matplotlib.text import Text

#: These hold a placeholder for every letter, or TeX's symbols under the codes of letters.
NOT_LETTERS = ("Last Resort", "LastResort", ".LastResort", "Adobe Blank", "cm", "STIXNonUnicode")


def can_draw(text: str) -> bool:
    """Whether each letter is in some font."""
    return all(_family_with(letter, _usual()) is not None for letter in _unusual(text))


def drawable(text: str) -> str:
    """Put a question mark for each run of letters that no font has."""
    runs = itertools.groupby(text, can_draw)
    return "".join("".join(letters) if known else "?" for known, letters in runs)


def add_fonts(figure: Any) -> None:
    """Let a figure's texts fall back on the fonts that their letters need."""
    for ax in figure.axes:  # these are otherwise worded only as they are drawn
        ax.get_xticklabels(), ax.get_yticklabels()
    texts = figure.findobj(Text)
    letters = _unusual("".join(text.get_text() for text in texts))
    needed = {_family_with(letter, _usual()) for letter in letters} - {""}
    for text in texts if needed else ():
        # Ticks may swap their words later. Few fonts have a bold face, and matplotlib logs that.
        if _unusual(text.get_text()) or text.get_fontweight() != "bold":
            families = [*text.get_fontfamily(), *sorted(filter(None, needed))]
            text.set(text=drawable(text.get_text()), fontfamily=list(dict.fromkeys(families)))


def _unusual(text: str) -> set[str]:
    return set() if text.isascii() else {c for c in text if not c.isascii() and c.isprintable()}


def _usual() -> str:
    return font_manager.findfont(font_manager.FontProperties())


@functools.cache
def _family_with(letter: str, usual: str) -> str | None:
    """Return "" if the usual font has a letter, or else a family that has; None if none has."""
    if _has(usual, letter):
        return ""
    return next((family for family, file in _families().items() if _has(file, letter)), None)


@functools.cache
def _families() -> dict[str, str]:
    """Return the file of each family's plain face, those without serifs first."""
    faces = [f for f in font_manager.fontManager.ttflist if not f.name.startswith(NOT_LETTERS)]
    faces.sort(key=lambda f: ("Sans" not in f.name, f.name, f.style != "normal", f.weight != 400))
    files: dict[str, str] = {}
    for face in faces:
        files.setdefault(face.name, face.fname)
    return files


def _has(file: str, letter: str) -> bool:
    with contextlib.suppress(OSError, RuntimeError):  # removed since matplotlib listed it
        return bool(font_manager.get_font(file).get_char_index(ord(letter)))
    return False
