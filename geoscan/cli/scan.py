"""``geoscan scan``: one variable of one netCDF file, or of many joined along time."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from geoscan.cli.flags import ScanCommand, request_of


@click.command(cls=ScanCommand)
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--duplicates",
    metavar="NAME",
    default="error",
    help="For a step that differs between files: error, or take it from the file that starts "
    "first or last.  [default: error]",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Write the blocks to this .nc, .csv, .geojson, .gpkg, .shp, .kml or .labels.nc file. "
    "May be repeated.",
)
@click.option(
    "--report", type=click.Path(path_type=Path), help="Write a report to this .html file."
)
def scan(
    files: tuple[Path, ...],
    duplicates: str,
    out: tuple[Path, ...],
    report: Path | None,
    **flags: Any,
) -> None:
    """Scan netCDF files or Zarr stores, as one array along time, and print the blocks found.

    \b
    Example:
      geoscan scan cases.nc --var cases --model poisson --population pop --out blocks.nc
      geoscan scan sst.nc --direction both --max-size time=1year --top 3
      geoscan scan years/*.nc --anomalies --memory 256MB --report report.html
    """
    from geoscan.cli.display import show_result
    from geoscan.cli.outputs import check_outputs, tell_outcomes, write_outputs
    from geoscan.coords.earth.bounds import with_cell_metadata
    from geoscan.io.archive import list_files, open_archive
    from geoscan.io.results import check_fit
    from geoscan.jobs.files import attended

    request, inputs, pages = request_of(flags), list_files(files), [report] if report else []
    check_outputs(out, pages, inputs)
    with attended(request) as request:
        opened = open_archive(inputs, request.variable, request.baselines, duplicates)
        with opened as (dataset, name):
            for path in out:
                check_fit(path, with_cell_metadata(dataset[name], dataset))
            scanned = request.scan(dataset, name)
        # Files come first, so that a closed pipe on stdout cannot lose them.
        outcomes = write_outputs(out, pages, scanned.blocks, scanned.array, scanned.model)
    show_result(scanned.blocks)
    tell_outcomes(outcomes)
