"""``geoscan report``: a web page, or other exports, from a stored result."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoscan.cli.events import scores_in
from geoscan.cli.flags import anomaly_flags, anomaly_keywords
from geoscan.cli.scan import reader_of
from geoscan.cli.tables import table_flags
from geoscan.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


@click.command(params=anomaly_flags())
@click.argument("result", type=click.Path(path_type=Path))
@click.argument("files", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    multiple=True,
    required=True,
    help="The .html report, or any export that scan writes. May be repeated.",
)
@click.option("--var", metavar="NAME", help="The variable.  [default: the one in the result]")
@click.option("--duplicates", metavar="NAME", default="error", help="As it was in the scan.")
@table_flags(baselines=True)
def report(result: Path, files: tuple[Path, ...], out: tuple[Path, ...], **flags: Any) -> None:
    """Write a report of a RESULT of scan or events, with maps if the scanned FILES are given.

    For a scan of a table, or of anomalies, repeat the flags that shaped them.

    \b
    Example:
      geoscan report blocks.nc cases.nc --out report.html
      geoscan report blocks.nc cases.csv --count cases --geo areas.shp --out all.places.gpkg
      geoscan report blocks.nc --out blocks.geojson
    """
    from geoscan.api.anomalies import array_anomalies
    from geoscan.cli.outputs import check_outputs, tell_outcomes, write_outputs
    from geoscan.io.archive import list_files
    from geoscan.result.baselines import model_of
    from geoscan.result.dataset import is_catalogue
    from geoscan.result.scanned import directions, scanned_array, scanned_arrays
    from geoscan.scan.progress import progress_bar
    from geoscan.viz.report import SUFFIXES

    inputs = list_files(files) if files else []
    reader = reader_of(inputs, flags)
    pages = [path for path in out if path.suffix.lower() in SUFFIXES]
    exports = [path for path in out if path not in pages]
    check_outputs(exports, pages, [result, *inputs, *reader.companions])
    blocks, dataset, array, model = _read_result(result), None, None, None
    with progress_bar(None), contextlib.ExitStack() as stack:
        if inputs and is_catalogue(blocks):
            names: list[Any] = [*directions(blocks.attrs)] or [
                flags["var"] or blocks.attrs.get("variable")
            ]
            dataset, _ = stack.enter_context(scores_in(inputs, reader, names, flags))
            blocks.attrs |= {"variable": next(iter(dataset))} if len(names) == 1 else {}
            array = next(iter(scanned_arrays(dataset, blocks).values()))
        elif inputs:
            if (keywords := anomaly_keywords(flags)) is None and flags["reference"] is not None:
                raise InputError(
                    "--reference goes with --anomalies, as START/END: 1991-01/2020-12."
                )
            variable = flags["var"] or blocks.attrs.get("variable")
            opened = reader.opened(inputs, variable, _named_by_model(blocks))
            dataset, name = stack.enter_context(opened)
            blocks.attrs["variable"] = name
            if keywords is not None:
                dataset = dataset.assign({name: array_anomalies(dataset[name], **keywords)})
            array, model = scanned_array(dataset, blocks), model_of(blocks, dataset, None)
        outcomes = write_outputs(exports, [], blocks, array, model)
        outcomes |= write_outputs([], pages, blocks, dataset, None)
    tell_outcomes(outcomes)


def _read_result(path: Path) -> xr.Dataset:
    from geoscan.io.netcdf import open_netcdf
    from geoscan.io.whole import load_netcdf
    from geoscan.result.dataset import as_result

    with open_netcdf(path) as stored:
        if "grid_sizes" not in stored.attrs:
            raise InputError(
                f"{path} is not a result of geoscan scan. Name the result first and the data "
                "after it: geoscan report blocks.nc cases.nc --out report.html."
            )
    return as_result(load_netcdf(path))


def _named_by_model(blocks: xr.Dataset) -> set[str]:
    """Return the names of the variables that the scan's model read."""
    from geoscan.models import MODELS

    settings = json.loads(blocks.attrs["model_options"])
    fields = MODELS[blocks.attrs["model"]].nameable()
    return {name for field in fields if isinstance(name := settings.get(field), str)}
