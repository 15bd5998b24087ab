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
    help="Write the blocks to this .nc, .csv, .geojson or .labels.nc file. May be repeated.",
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
    """Scan a variable of netCDF files, as one array along time, and print the blocks found.

    \b
    Example:
      geoscan scan cases.nc --var cases --model poisson --population pop --out blocks.nc
      geoscan scan sst.nc --direction both --max-size time=1year --top 3
      geoscan scan years/*.nc --anomalies --memory 256MB --report report.html
    """
    from geoscan.cli.display import say, show_result
    from geoscan.io.archive import list_files, open_archive
    from geoscan.io.results import check_destination, write_result

    request, inputs = request_of(flags), list_files(files)
    for path in out:
        check_destination(path, inputs)
    if report is not None:
        from geoscan.viz.report import check_report, write_report

        check_report(report, inputs)
    with open_archive(inputs, request.variable, request.baselines, duplicates) as opened:
        blocks, array, model = request.scan(*opened)
        # Files come first, so that a closed pipe on stdout cannot lose them.
        for path in out:
            write_result(blocks, path, array)
        if report is not None:
            write_report(array, blocks, report, model)
    show_result(blocks)
    for path in out if report is None else (*out, report):
        say(f"Wrote {path}", stderr=True)
