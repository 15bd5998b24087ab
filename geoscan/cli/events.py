"""``geoscan events``: the catalogue of one variable, or of several at once."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoscan.cli.flags import RENAMED, anomaly_keywords, climatology_flags, flags_of
from geoscan.cli.scan import reader_of
from geoscan.cli.tables import table_flags
from geoscan.errors import InputError
from geoscan.scan.options import KEYWORDS, Keyword

if TYPE_CHECKING:
    import xarray as xr

    from geoscan.jobs.inputs import FileReader

SHARED = ("min_size", "max_size", "exposure", "regions", "seed", "threads", "memory", "progress")
#: Left unset, each keeps the default of ``events``.
OPTIONS = {
    "direction": KEYWORDS["direction"],
    "top": Keyword(None, int, "How many events to list.  [default: 25]"),
    "threshold": Keyword(
        None, float, "The score that an event passes, in standard deviations.  [default: automatic]"
    ),
    "n_sim": Keyword(None, int, "The simulations behind the return periods; 0 leaves those out."),
    **{name: KEYWORDS[name] for name in (*SHARED, "client")},
}
ANOMALIES = {
    "anomalies": Keyword(False, bool, "Take anomalies even of values that look standardised.")
}


@click.command(params=[*flags_of(OPTIONS), *flags_of(ANOMALIES), *climatology_flags()])
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--var",
    metavar="NAME",
    multiple=True,
    help="The variable, if there are several. For compound events, NAME=high or NAME=low for each.",
)
@click.option("--duplicates", metavar="NAME", default="error", help="As for geoscan scan.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Write the events to this .nc, .csv, .geojson, .gpkg, .shp, .kml or .labels.nc file. "
    "May be repeated.",
)
@click.option(
    "--report", type=click.Path(path_type=Path), help="Write a report to this .html file."
)
@table_flags()
def events(
    files: tuple[Path, ...], out: tuple[Path, ...], report: Path | None, **flags: Any
) -> None:
    """List the most severe events in netCDF files, Zarr stores or a table of stations.

    \b
    Example:
      geoscan events sst.nc --trend --report report.html
      geoscan events years/*.nc --var pr --direction low --regions states.geojson --out dry.csv
      geoscan events climate.nc --var tas=high --var pr=low --out hot_and_dry.labels.nc
    """
    from geoscan.api.events import dataset_events
    from geoscan.api.request import Request, attended
    from geoscan.cli.display import show_result
    from geoscan.cli.outputs import check_outputs, tell_outcomes, write_outputs
    from geoscan.io.archive import list_files
    from geoscan.io.results import check_fit

    inputs, pages, wanted = list_files(files), [report] if report else [], _variables(flags["var"])
    options = {k: flags[flag] for k in OPTIONS if flags[flag := RENAMED.get(k, k)] is not None}
    if "direction" in options and any(wanted.values()):
        raise InputError("--var gives each variable's direction. Leave out --direction.")
    way = options.pop("direction", "high")
    reader, request = reader_of(inputs, flags), Request(None, "auto", None, options)
    check_outputs(out, pages, [*inputs, *reader.companions, *request.overlays.values()])
    with (
        attended(request) as request,
        scores_in(inputs, reader, list(wanted), flags) as (held, notes),
    ):
        first = next(iter(held.data_vars.values()))
        for path in out:
            check_fit(path, first)
        ways = {str(name): wanted.get(str(name)) or way for name in held.data_vars}
        found = dataset_events(held, ways, **request.options)
        if notes := [*notes, *found.attrs.get("warnings", "").splitlines()]:
            found.attrs["warnings"] = "\n".join(dict.fromkeys(notes))
        outcomes = write_outputs(out, pages, found, held, None)
    show_result(found)
    tell_outcomes(outcomes)


def _variables(given: Sequence[str]) -> dict[str, str]:
    """Read ``--var`` as names, each with its direction if it has one."""
    items = [
        item.strip() for each in given for item in (each.split(",") if "=" in each else [each])
    ]
    wanted = {name.strip(): way.strip() for name, _, way in (item.partition("=") for item in items)}
    if len(items) > 1 and (len(wanted) < len(items) or not all(wanted.values())):
        raise InputError(
            "For compound events, name each variable once with its direction, such as "
            "--var tas=high --var pr=low."
        )
    return wanted


@contextlib.contextmanager
def scores_in(
    paths: list[Path], reader: FileReader, names: Sequence[str | None], flags: dict[str, Any]
) -> Iterator[tuple[xr.Dataset, list[str]]]:
    """Yield the scores of these variables, or of the only one, and the warnings on the way.

    Each may have files of its own, as the variables of a model's archive do.
    """
    import xarray as xr

    from geoscan.api.events import is_standardised
    from geoscan.api.request import noted_anomalies
    from geoscan.coords.earth.bounds import with_cell_metadata

    keywords = anomaly_keywords(flags | {"anomalies": True}) or {}
    scores, notes = {}, []
    with contextlib.ExitStack() as stack:
        for variable in names or [None]:
            own = _holding(paths, variable) if variable and len(names) > 1 else paths
            dataset, name = stack.enter_context(reader.opened(own, variable, set()))
            array = with_cell_metadata(dataset[name], dataset)
            notes += array.attrs.get("warnings", "").splitlines() * (reader.table is not None)
            if flags["anomalies"] or keywords or not is_standardised(array):
                array, cautions = noted_anomalies(array, keywords)
                notes += cautions
            scores[name] = array
        try:
            xr.align(*scores.values(), join="exact", copy=False)
        except ValueError as error:
            raise InputError(
                f"{' and '.join(scores)} differ in their steps or cells. Put them on one grid."
            ) from error
        yield xr.Dataset(scores), notes


def _holding(paths: list[Path], variable: str) -> list[Path]:
    """Return the files that hold a variable; or if none does, all, whose reader then says so."""
    from geoscan.io.netcdf import open_netcdf

    def holds(path: Path) -> bool:
        with open_netcdf(path) as dataset:
            return variable in dataset

    return [path for path in paths if len(paths) > 1 and holds(path)] or paths
