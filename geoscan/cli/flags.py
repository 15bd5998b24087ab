"""The flags of every command that scans, and their translation to ``identify``'s arguments."""

from __future__ import annotations

import dataclasses
import functools
import re
import unicodedata
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from geoscan.climatology.options import ANOMALY_KEYWORDS, SCORING_KEYWORDS
from geoscan.errors import InputError, unknown_choice
from geoscan.scan.options import KEYWORDS, Keyword
from geoscan.tables import is_raster

if TYPE_CHECKING:
    from geoscan.api.request import Request
    from geoscan.models import Model

#: Keywords whose flag has another name.
RENAMED = {"client": "scheduler"}
#: The models meant by flags that several models take.
USUAL_MODEL, USUAL_FOR_COUNTS = "gaussian", "poisson"


def _names(given: tuple[str, ...]) -> list[str]:
    return [name.strip() for item in given for name in item.split(",")]


def _list(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    if KEYWORDS[str(param.name)].default == "auto" and given in (("auto",), ("none",)):
        return None if given == ("auto",) else []
    return _names(given) or None


def _sizes(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> dict[str, int | str] | str | None:
    if len(given) == 1 and not {"=", ","} & set(given[0]) and not given[0].isdecimal():
        return given[0]
    sizes: dict[str, int | str] = {}
    for item in _names(given):
        dim, _, size = (part.strip() for part in item.rpartition("="))
        if not dim or not size:
            raise click.BadParameter(f"{item!r} must be DIM=SIZE, such as time=8.")
        sizes[dim] = int(size) if size.isdecimal() else size
    return sizes or None


def _period(
    ctx: click.Context, param: click.Parameter, given: str | None
) -> tuple[str | None, str | None] | str | None:
    if given is None or re.fullmatch(r"\d+[Yy]", given):  # a monitor's latest years
        return given
    ends = [end.strip() or None for end in given.split("/")]
    if len(ends) != 2:
        raise click.BadParameter(f"{given!r} must be START/END, such as 1991-01/2020-12.")
    return ends[0], ends[1]


def _value(ctx: click.Context, param: click.Parameter, given: str | None) -> float | str | None:
    return None if given is None else _number_or_text(given)


#: How click reads each kind of keyword that is not a plain type.
_KINDS: dict[type | str, dict[str, Any]] = {
    str: {"metavar": "VALUE"},
    "list": {"metavar": "DIM,...", "multiple": True, "callback": _list},
    "sizes": {"metavar": "DIM=SIZE,...", "multiple": True, "callback": _sizes},
    "period": {"metavar": "START/END", "callback": _period},
    "shared": {"metavar": "VALUE", "multiple": True},
    "value": {"metavar": "VALUE", "callback": _value},
}


def _flag(name: str, keyword: Keyword) -> click.Option:
    """Return a keyword's flag. Left unset it gives None, which keeps the keyword's default."""
    word, text, default = RENAMED.get(name, name).replace("_", "-"), keyword.help, keyword.default
    if default and "[default" not in text:
        text += f"  [default: {word if default is True else default}]"
    if keyword.kind is bool:
        spelling = f"--{word}" if default is False else f"--{word}/--no-{word}"
        return click.Option([spelling], is_flag=True, default=None, help=text)
    return click.Option(
        [f"--{word}"], help=text, **_KINDS.get(keyword.kind, {"type": keyword.kind})
    )


@functools.cache
def _model_keywords() -> dict[str, Keyword]:
    """Return the fields of the models that have flags, each with the help of all that take it."""
    from geoscan.models import MODELS

    takers: dict[str, dict[str, list[str]]] = {}
    switches = set()
    for name, model in MODELS.items():
        for field in dataclasses.fields(model):
            if text := field.metadata.get("help"):
                takers.setdefault(field.name, {}).setdefault(text, []).append(name)
            if isinstance(field.default, bool):
                switches.add(field.name)
    return {
        name: Keyword(
            None,
            bool if name in switches else str,
            " ".join(f"{', '.join(models).capitalize()}: {text}" for text, models in said.items()),
        )
        for name, said in takers.items()
    }


def flags_of(keywords: Mapping[str, Keyword]) -> list[click.Parameter]:
    """Return the flags of some keywords."""
    return [_flag(*each) for each in keywords.items()]


def climatology_flags() -> list[click.Parameter]:
    """Return the flags that shape a climatology."""
    return flags_of(ANOMALY_KEYWORDS)


def anomaly_flags() -> list[click.Parameter]:
    """Return the flags that ``anomaly_keywords`` reads."""
    switch = Keyword(False, bool, "Scan anomalies from each cell's climatology.")
    return [_flag("anomalies", switch), *flags_of(SCORING_KEYWORDS)]


class ScanCommand(click.Command):
    """A command with the shared flags, whose values it passes to ``request_of``.

    They are made on first use, since the models are slow to import and ``geoscan --help`` has no
    need of them.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._own = vars(self).pop("params")

    @functools.cached_property
    def params(self) -> list[click.Parameter]:  # type: ignore[override]
        """The command's own parameters, then the shared flags."""
        from geoscan.models import MODELS

        variable = "The variable to scan, if there are several; GROUP/NAME in a group."
        model = f"{', '.join(MODELS)}.  [default: from the flags below, or else from the data]"
        first = {"var": Keyword(None, str, variable), "model": Keyword(None, str, model)}
        models, scans = dict(_model_keywords()), dict(KEYWORDS)
        for name in models.keys() & scans.keys():
            text = f"{scans[name].help} Or a number. {models.pop(name).help}"
            scans[name] = Keyword(None, "shared", text)
        return [
            *self._own,
            *(_flag(*each) for each in (first | models).items()),
            *anomaly_flags(),
            *(_flag(*each) for each in scans.items()),
        ]


def request_of(flags: Mapping[str, Any]) -> Request:
    """Sort the values of the shared flags into the variable, the model and the keywords."""
    from geoscan.api.request import Request

    given = {name: value for name, value in flags.items() if value is not None}
    shared = {key: given.pop(key, ()) for key in KEYWORDS.keys() & _model_keywords()}
    options = {key: given[flag] for key in KEYWORDS if (flag := RENAMED.get(key, key)) in given}
    fields = {key: _setting(key, given[key]) for key in _model_keywords() if key in given}
    for key, texts in shared.items():  # a word is the scan's, and a number the model's
        for value in map(_number_or_text, texts):
            (options if isinstance(value, str) else fields)[key] = value
    name = unicodedata.normalize("NFKC", given.get("model", "auto")).strip(" .").lower()
    reference = given.get("reference")
    anomalies = anomaly_keywords(given)
    if anomalies is not None and name == "auto" and not fields:
        name = USUAL_MODEL
    model = _model(name, fields)
    if reference is not None and (anomalies is None or _name(model) == USUAL_MODEL):
        model = _model(name, fields | {"reference": reference})
    request = Request.of(given.get("var"), model, anomalies, options, guess_dims=True)
    return dataclasses.replace(
        request, tentative=name == "auto" and fields.keys() == {"population"}
    )


def _name(model: Model | str) -> str:
    return model if isinstance(model, str) else model.name


def anomaly_keywords(flags: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the keywords of ``anomalies``, or None if the scan is not of anomalies."""
    given = {key: flags[key] for key in SCORING_KEYWORDS if flags.get(key) is not None}
    if flags.get("anomalies") or "climatology" in given:
        return given | ({"season": None} if given.get("season") == "none" else {})
    if stray := [f"--{key}" for key in given if key != "reference" and given[key] is not False]:
        raise InputError(
            f"Without anomalies, {' and '.join(stray)} would do nothing. Add --anomalies."
        )
    return None


def _setting(flag: str, text: str | bool) -> object:
    """Read a model flag: a switch, a number, a name, or for some flags a number for each dim."""
    from geoscan.models import MODELS

    if isinstance(text, bool):
        return text
    if flag == "population" and is_raster(text):
        from geoscan.io.overlays import open_raster

        return open_raster(text)
    if "=" not in text or not any(flag in model.declared("by_dim") for model in MODELS.values()):
        return _number_or_text(text)
    by_dim = {}
    for item in text.split(","):
        dim, _, value = (part.strip() for part in item.rpartition("="))
        by_dim[dim] = _number_or_text(value)
        if not dim or isinstance(by_dim[dim], str):
            raise InputError(f"In --{flag}, {item!r} must be DIM=NUMBER.")
    return by_dim


def _number_or_text(value: str) -> float | str:
    try:
        return int(value) if value.isdecimal() else float(value)
    except ValueError:
        return value


def _model(name: str, fields: dict[str, Any]) -> Model | str:
    from geoscan.models import MODELS

    if name != "auto" and name not in MODELS:
        raise unknown_choice("model", name, ["auto", *MODELS])
    if not fields:
        return name
    fitting = [
        key
        for key, kind in MODELS.items()
        if fields.keys() <= {field.name for field in dataclasses.fields(kind)}
    ]
    given = " and ".join(f"--{key}" for key in fields)
    if not fitting:
        raise InputError(f"No model takes {given} together. Keep the flags of one model.")
    usual = [key for key in fitting if key in (USUAL_MODEL, USUAL_FOR_COUNTS)]
    meant = usual or [key for key in fitting if not MODELS[key].learns] or fitting
    if name == "auto" and len(meant) == 1:
        name = meant[0]
    if name not in fitting:
        raise InputError(f"With {given}, use --model {' or '.join(fitting)}, not {name}.")
    return MODELS[name](**fields)
