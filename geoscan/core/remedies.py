"""A warning in the words of each interface.

Warnings give a remedy both ways, as in ``Use geoscan.Robust() (--model robust).``
"""

from __future__ import annotations

import re

CALL = r"[\w.]+\([^()]*\)"
KEYWORD = r"\w+=(?:'[^']*'|\{[^{}]*\}|True|False|\(\d+, \d+\)|(?= \(--))"
FLAGS = r" \(((?:drop )?--[^()]*)\)"
SENTENCE_END = re.compile(r"(?<=[.?]) (?=[A-Z])")
#: What the user named, such as a column, which stays as it is.
QUOTED = r"(?<![\w=])'[^']*'"
FLAG = r"(?<![\w-])--[a-z]"
#: A flag, a call, a keyword with its value, or a name that only a program would spell so.
CODE = re.compile(rf"{FLAG}|\w\(|{KEYWORD}|\w=[{{(\[]")
NAME = re.compile(r"(?<![\w/.-])[a-z]*(?:_[A-Za-z]+)+\b(?![./]\w)")
IDLE = re.compile(r", so .* has no effect here\. Leave it out\.")


def for_python(warning: str) -> str:
    """Leave out the flags."""
    return re.sub(FLAGS, "", warning)


def for_terminal(warning: str) -> str:
    """Put each remedy's flags in place of its Python."""
    text = re.sub(rf"(?<=Scan ){CALL}{FLAGS}", r"with \1", warning)
    text = re.sub(rf"(?:{CALL}|{KEYWORD}){FLAGS}", r"\1", text)
    for name, value in re.findall(r"(?<![\w(])([a-z_]+)='([^']*)'", text):
        if f"(--{name}" in text or name == "season":
            flag = f"--{name} {value}"
            text = text.replace(f" ({flag})", "").replace(f"{name}='{value}'", flag)
    return text


def for_readers(warning: str) -> str:
    """Keep what is wrong, and leave out the remedies that only a program's user could follow."""
    text = IDLE.sub(", so a setting that was given had no effect.", warning)
    first, *rest = SENTENCE_END.split(text)
    # The first sentence says what is wrong, and any such name in it is the user's own.
    first = for_python(first).replace("than sigma says", "than the standard deviation given")
    kept = [first] * (not re.search(FLAG, re.sub(QUOTED, "", first)))
    kept += [s for s in rest if not (CODE.search(s) or NAME.search(re.sub(QUOTED, "", s)))]
    return without_equals(" ".join(kept))


def without_equals(text: str) -> str:
    """Word a selection such as ``age=>=65`` as ``age >=65``."""
    return re.sub(rf"({QUOTED})|(?<=\w)=", lambda found: found[1] or " ", text)
