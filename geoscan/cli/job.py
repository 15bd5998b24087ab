"""A job file: a command's flags as the keys of a TOML file."""

from __future__ import annotations

import glob
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

import click

from geoscan.cli.tables import BASELINES, LISTS
from geoscan.errors import InputError, unknown_choice
from geoscan.tables.files import INPUTS

#: TOML's strings of one line, and its comments.
QUOTED = r'"(?:[^"\\\n]|\\.)*"' r"|'[^'\n]*'|#.*"
#: The escapes that a name or a path may need. Any other backslash is that of a Windows path.
ESCAPE = r'\\[\\"]|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}'


def read_job(ctx: click.Context, param: click.Parameter, job: Path | None) -> None:
    """Make a job file's values the defaults of the flags, so that both are read alike."""
    if job is None:
        return
    known = {p.name: p for p in ctx.command.params if p.name and p is not param}
    defaults: dict[str, Any] = {}
    for key, value in _load(job).items():
        name = key.lower().lstrip("-").replace("-", "_")
        if name not in known:
            raise unknown_choice(f"key in {job}:", key, known)
        if name in defaults:
            raise InputError(f"In {job}, {key} is given twice. Keep one.")
        defaults[name] = _default(job, known[name], value)
    ctx.default_map = defaults


def _load(job: Path) -> dict[str, Any]:
    from geoscan.io.typed import as_text, as_typed

    try:
        text = as_typed(as_text(job.read_bytes())[0], QUOTED)
    except OSError as error:
        raise InputError(
            f"The job file {job} cannot be read ({error.strerror}). Check the path."
        ) from error
    try:
        table = tomllib.loads(re.sub(rf"{QUOTED}|\b(?:True|TRUE|False|FALSE)\b(?!-)", _meant, text))
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        typed = text.rstrip().split("\n")[int(line[1]) - 1 if line else -1 :]
        raise InputError(
            f"The job file {job} cannot be read as TOML ({error}): {''.join(typed[:1])[:80]!r}. "
            'Write each line as key = value, with text in quotes, such as time = "date".'
        ) from error
    if not table:
        raise InputError(f"The job file {job} is empty. Check that it is the right file.")
    return table


def _meant(found: re.Match[str]) -> str:
    r"""Keep ``"data\new.csv"`` from holding a line break, and let ``True`` be true."""
    text = found[0]
    if text[0] == '"' and "\\" in re.sub(ESCAPE, "", text):
        return text.replace("\\", "\\\\")
    return text.lower() if text.isalpha() else text


def _default(job: Path, flag: click.Parameter, value: Any) -> Any:
    """Return a key's value as its flag would be given it."""
    name = flag.name
    if isinstance(value, dict) and name == "where":
        lists = {at: each if isinstance(each, list) else [each] for at, each in value.items()}
        texts = [f"{column}={_text(one)}" for column, each in lists.items() for one in each]
    elif isinstance(value, dict):
        texts = [",".join(f"{dim}={_text(size)}" for dim, size in value.items())]
    else:
        texts = [_text(item) for item in (value if isinstance(value, list) else [value])]
    if not all(texts):
        raise InputError(f"In {job}, {name} is empty. Give it a value, or leave it out.")
    if name == "files":
        return [_pattern(job, text) for text in texts]
    if flag.multiple:
        return texts
    if name in LISTS:
        return ",".join(texts)
    if len(texts) != (2 if name == "reference" and len(texts) > 1 else 1):
        raise InputError(f"In {job}, {name} is a list. Give it one value.")
    path = (
        job.parent / _path(job, texts[0])
        if name in ("out", "climatology", "exposure", "regions", *INPUTS)
        else None
    )
    if path is not None and (name not in BASELINES or path.is_file()):
        return str(path)
    if isinstance(value, bool) and getattr(flag, "is_flag", False):
        return value
    return "/".join(texts)


def _text(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _path(job: Path, text: str) -> Path:
    """Read a path that may have been typed on another system: its slashes, and its accents."""
    plain = text.replace("\\", "/")
    forms = [text, *(unicodedata.normalize(form, plain) for form in ("NFC", "NFD"))]
    paths = [Path(form).expanduser() for form in (*forms, plain)]
    return next((path for path in paths if (job.parent / path).exists()), paths[-1])


def _pattern(job: Path, text: str) -> Path:
    """Read a name or a pattern from the job file's folder, whose own name is no pattern."""
    path = _path(job, text)
    if (job.parent / path).exists() or not set("*?[") & set(text):
        return job.parent / path
    return Path(glob.escape(str(job.parent))) / path
