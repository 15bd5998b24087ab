"""A warning in the words of each interface.

Warnings give a remedy both ways, as in ``Use geoscan.Robust() (--model robust).``
"""

from __future__ import annotations

import re

CALL = r"[\w.]+\([^()]*\)"
KEYWORD = r"\w+=(?:'[^']*'|\{[^{}]*\}|True|False|\(\d+, \d+\)|(?= \(--))"
FLAGS = r" \(((?:drop )?--[^()]*)\)"
SENTENCE_END = re.compile(r"(?<=[.?]) (?=[A-Z])")
CODE = re.compile(rf"{FLAGS}|(?:geoscan|blockscan|[A-Z][a-z]+)[\w.]*\(|{KEYWORD}|\w+=\{{")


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
    first, *rest = SENTENCE_END.split(warning)
    text = " ".join([for_python(first), *(each for each in rest if not CODE.search(each))])
    return text.replace("p-values may be too small", "the findings may be less sure than stated")
