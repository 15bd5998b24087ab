"""The flags of every command that scans, and their translation to ``identify``'s arguments."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import click

from geoscan.errors import InputError, unknown_choice

if TYPE_CHECKING:
    from geoscan.jobs.request import Request
    from geoscan.models import Model

Command = TypeVar("Command", bound=Callable[..., Any])

#: Flags that set the model's field of the same name, with their help.
MODEL_FLAGS = {
    "population": "Poisson: the variable with each cell's population.",
    "expected": "Poisson: the known expected count, a variable or a number.",
    "dispersion": "Poisson: the ratio of variance to mean, or 'estimate'.  [default: 1]",
    "mean": "Gaussian, gamma: the known mean, a variable or a number.  [default: estimated]",
    "sigma": "Gaussian: the known standard deviation, likewise.  [default: estimated]",
    "correlation": "Gaussian, robust: auto, none, or lag-1 values such as time=0.3,lat=0.5.",
    "trials": "Binomial: the number of trials, a variable or a number.",
    "controls": "Binomial: the variable with each cell's controls, in place of --trials.",
    "shape": "Gamma: the shape parameter.  [default: 1]",
    "strata": "Permutation: shuffle within each weekday, month or value of this variable.",
    "bins": "Robust: the number of bins, or their sides in cells such as time=4,lat=2.",
}
#: The model meant by flags that several models take.
USUAL_MODEL = "gaussian"


def _names(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    return [name.strip() for item in given for name in item.split(",")] or None


def _periodic(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> list[str] | None:
    if given == ("auto",):
        return None
    return [] if given == ("none",) else _names(ctx, param, given)


def _sizes(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> dict[str, int | str] | str | None:
    if len(given) == 1 and not {"=", ","} & set(given[0]) and not given[0].isdecimal():
        return given[0]
    sizes: dict[str, int | str] = {}
    for item in _names(ctx, param, given) or ():
        dim, _, size = (part.strip() for part in item.rpartition("="))
        if not dim or not size:
            raise click.BadParameter(f"{item!r} must be DIM=SIZE, such as time=8.")
        sizes[dim] = int(size) if size.isdecimal() else size
    return sizes or None


def _period(
    ctx: click.Context, param: click.Parameter, given: str | None
) -> tuple[str | None, str | None] | None:
    if given is None:
        return None
    ends = [end.strip() or None for end in given.split("/")]
    if len(ends) != 2:
        raise click.BadParameter(f"{given!r} must be START/END, such as 1991-01/2020-12.")
    return ends[0], ends[1]


def _listed(name: str, metavar: str, parse: Callable[..., object], text: str) -> Any:
    """Declare a flag that takes a comma-separated list, or may be repeated."""
    return click.option(name, metavar=metavar, multiple=True, callback=parse, help=text)


_FLAGS = [
    click.option(
        "--var",
        metavar="NAME",
        help="The variable to scan, if there are several; GROUP/NAME in a group.",
    ),
    click.option(
        "--model",
        metavar="NAME",
        default="auto",
        help="gaussian, poisson, binomial, gamma, permutation or robust.  "
        "[default: from the flags below, or else from the data]",
    ),
    *(click.option(f"--{name}", metavar="VALUE", help=text) for name, text in MODEL_FLAGS.items()),
    click.option(
        "--reference",
        metavar="START/END",
        callback=_period,
        help="A period with no signal, from which the noise and the normals are estimated.",
    ),
    click.option("--anomalies", is_flag=True, help="Scan departures from each cell's normal."),
    click.option("--season", metavar="NAME", help="The cycle that --anomalies removes, or 'none'."),
    click.option("--trend", is_flag=True, help="With --anomalies, remove each cell's trend too."),
    _listed(
        "--dims",
        "DIM,...",
        _names,
        "Dims that boxes span; others are scanned one by one.  [default: time and the map]",
    ),
    click.option("--alpha", type=float, help="The false alarm rate.  [default: 0.05]"),
    click.option("--direction", metavar="NAME", help="high, low or both.  [default: high]"),
    click.option("--max-blocks", type=int, help="Stop after this many blocks."),
    click.option("--top", type=int, help="Report at least this many blocks, significant or not."),
    _listed(
        "--min-size",
        "DIM=SIZE,...",
        _sizes,
        "The least side of a block, in cells or units: time=28D.",
    ),
    _listed(
        "--max-size",
        "DIM=SIZE,...",
        _sizes,
        "The greatest side, likewise. A lone 300km limits both sides on the map.",
    ),
    click.option(
        "--search", metavar="NAME", help="multiscale, paper or exhaustive.  [default: multiscale]"
    ),
    click.option("--c", type=float, help="The constant c of --search paper."),
    click.option("--zeta", type=float, help="The constant zeta of --search paper."),
    click.option("--penalty", metavar="NAME", help="kou, balanced or none.  [default: kou]"),
    _listed(
        "--periodic",
        "DIM,...",
        _periodic,
        "Dims along which blocks may wrap, or 'none'.  [default: a global longitude]",
    ),
    click.option("--prospective", is_flag=True, help="Only blocks that reach the last time step."),
    click.option("--n-sim", type=int, help="The number of simulations.  [default: 999]"),
    click.option(
        "--shortcut/--no-shortcut",
        default=True,
        help="Calibrate a very large grid from fewer simulations.  [default: shortcut]",
    ),
    click.option("--memory", metavar="SIZE", help="The memory to work in, such as 256MB."),
    click.option("--seed", type=int, help="The seed of the simulations.  [default: 0]"),
    click.option("--threads", type=int, help="The number of threads.  [default: all cores]"),
    click.option("--cache/--no-cache", default=True, help="Reuse simulations.  [default: cache]"),
    click.option(
        "--progress/--no-progress",
        default=None,
        help="Show a progress bar.  [default: for long runs on a terminal]",
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.  [default: threads]"
    ),
]


def scan_flags(command: Command) -> Command:
    """Add the shared flags to a command, which passes their values to ``request_of``."""
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


def request_of(flags: Mapping[str, Any]) -> Request:
    """Sort the values of the shared flags into the variable, the model and the keywords.

    A flag left unset keeps the default of ``identify``.
    """
    from geoscan.jobs.request import Request

    options = {name: value for name, value in flags.items() if value is not None}
    variable = options.pop("var", None)
    if "scheduler" in options:
        options["client"] = options.pop("scheduler")
    fields = {key: _setting(key, options.pop(key)) for key in MODEL_FLAGS if key in options}
    name, reference = options.pop("model", "auto"), options.pop("reference", None)
    anomalies = _anomalies(options, reference)
    if anomalies is not None and name == "auto" and not fields:
        name = USUAL_MODEL
    model = _model(name, fields)
    if reference is not None and (anomalies is None or _name(model) == USUAL_MODEL):
        model = _model(name, fields | {"reference": reference})
    return Request.of(variable, model, anomalies, options, guess_dims=True)


def _name(model: Model | str) -> str:
    return model if isinstance(model, str) else model.name


def _anomalies(options: dict[str, Any], reference: object) -> dict[str, Any] | None:
    """Take the flags of ``anomalies`` out of the options."""
    season, trend = options.pop("season", None), options.pop("trend", False)
    if options.pop("anomalies", False):
        season = "auto" if season is None else _number_or_text(season)
        return {
            "season": None if season == "none" else season,
            "trend": trend,
            "reference": reference,
        }
    if season is not None or trend:
        raise InputError("--season and --trend shape the anomalies. Add --anomalies or drop them.")
    return None


def _setting(flag: str, text: str) -> object:
    """Read a model flag: a number, a name, or for some flags a number for each dim."""
    if flag not in ("correlation", "bins") or "=" not in text:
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
    if name == "auto" and (len(fitting) == 1 or USUAL_MODEL in fitting):
        name = fitting[0] if len(fitting) == 1 else USUAL_MODEL
    if name not in fitting:
        raise InputError(f"With {given}, use --model {' or '.join(fitting)}, not {name}.")
    return MODELS[name](**fields)
