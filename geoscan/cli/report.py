"""``geoscan report``: a web page, or other exports, from a stored result."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoscan.cli.flags import anomaly_flags, anomaly_keywords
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
    help="The .html report, or a .csv, .geojson or .labels.nc export. May be repeated.",
)
@click.option("--var", metavar="NAME", help="The variable.  [default: the one in the result]")
@click.option("--duplicates", metavar="NAME", default="error", help="As it was in the scan.")
def report(
    result: Path,
    files: tuple[Path, ...],
    out: tuple[Path, ...],
    var: str | None,
    duplicates: str,
    **flags: Any,
) -> None:
    """Write a report of a RESULT that scan stored, with maps if the scanned FILES are given.

    For a scan of anomalies, repeat the flags that shaped them.

    \b
    Example:
      geoscan report blocks.nc cases.nc --out report.html
      geoscan report blocks.nc --out blocks.geojson
    """
    from geoscan.baseline.anomalies import anomalies
    from geoscan.cli.display import say
    from geoscan.io.archive import list_files, open_archive
    from geoscan.io.results import check_destination, write_result
    from geoscan.viz.report import SUFFIXES, check_report, write_report
    from geoscan.viz.scene import scanned_array

    inputs, keywords = list_files(files) if files else [], anomaly_keywords(flags)
    if keywords is None and flags["reference"] is not None:
        raise InputError("--reference goes with --anomalies, as START/END: 1991-01/2020-12.")
    for path in out:
        check = check_report if path.suffix.lower() in SUFFIXES else check_destination
        check(path, [result, *inputs])
    blocks = _read_result(result)
    with contextlib.ExitStack() as stack:
        dataset = None
        if inputs:
            variable = var or blocks.attrs.get("variable")
            opened = open_archive(inputs, variable, _named_by_model(blocks), duplicates)
            dataset, name = stack.enter_context(opened)
            blocks.attrs["variable"] = name
            if keywords is not None:
                dataset = dataset.assign({name: anomalies(dataset[name], **keywords)})
        for path in out:
            if path.suffix.lower() in SUFFIXES:
                write_report(dataset, blocks, path)
            else:
                array = None if dataset is None else scanned_array(dataset, blocks)
                write_result(blocks, path, array)
            say(f"Wrote {path}", stderr=True)


def _read_result(path: Path) -> xr.Dataset:
    import xarray as xr

    from geoscan.io.netcdf import open_netcdf
    from geoscan.result.dataset import as_result

    with open_netcdf(path) as stored:
        if "grid_sizes" not in stored.attrs:
            raise InputError(
                f"{path} is not a result of geoscan scan. Name the result first and the data "
                "after it: geoscan report blocks.nc cases.nc --out report.html."
            )
    return as_result(xr.load_dataset(path, engine="netcdf4"))


def _named_by_model(blocks: xr.Dataset) -> set[str]:
    """Return the names of the variables that the scan's model read."""
    import json

    from geoscan.models import MODELS

    settings = json.loads(blocks.attrs["model_options"])
    fields = MODELS[blocks.attrs["model"]].nameable()
    return {name for field in fields if isinstance(name := settings.get(field), str)}
