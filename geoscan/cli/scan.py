"""``geoscan scan``: a table, or one variable of files and stores joined along time."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoscan.cli.flags import ScanCommand, request_of
from geoscan.cli.tables import table_flags, take_table_flags
from geoscan.errors import InputError
from geoscan.tables import is_raster

if TYPE_CHECKING:
    from geoscan.jobs.inputs import FileReader


def reader_of(
    paths: list[Path], flags: dict[str, Any], without: Collection[str] = ()
) -> FileReader:
    """Take the flags that say how these files are read out of a command's ``flags``."""
    from geoscan.jobs.inputs import FileReader, are_tables

    options = take_table_flags(flags, table=(table := are_tables(paths)), without=without)
    raster = Path(flags["population"]) if is_raster(flags.get("population")) else None
    return FileReader(options if table else None, flags.pop("duplicates", "error"), raster)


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
    "NAME.places.csv, .places.gpkg and so on have a row for each place. May be repeated.",
)
@click.option(
    "--report", type=click.Path(path_type=Path), help="Write a report to this .html file."
)
@click.option(
    "--line-list",
    type=click.Path(path_type=Path),
    help="Write the table's rows in each block to this .csv file, marking those that it lacked.",
)
@table_flags()
def scan(
    files: tuple[Path, ...],
    out: tuple[Path, ...],
    report: Path | None,
    line_list: Path | None,
    **flags: Any,
) -> None:
    """Scan a table of cases, or netCDF files or Zarr stores as one array.

    It prints the clusters of cases, or the events in a field. Flags and files call both blocks.

    \b
    Example:
      geoscan scan cases.csv --count cases --population pop --geo areas.geojson --report r.html
      geoscan scan cases.nc --var cases --model poisson --population pop --out blocks.nc
      geoscan scan sst.nc --direction both --max-size time=1year --top 3
      geoscan scan years/*.nc --anomalies --memory 256MB --report report.html
    """
    from geoscan.api.request import attended
    from geoscan.cli.display import show_result
    from geoscan.cli.outputs import check_outputs, tell_outcomes, write_outputs
    from geoscan.coords.earth.bounds import with_cell_metadata
    from geoscan.io.archive import list_files
    from geoscan.io.results import check_fit
    from geoscan.tables.line_list import check_line_list, write_scanned
    from geoscan.tables.listing import LISTING

    inputs, pages = list_files(files), [report] if report else []
    stored = [Path(flags["climatology"])] if flags.get("climatology") else []
    reader, request = reader_of(inputs, flags), request_of(flags)
    read = [*inputs, *reader.companions, *request.overlays.values(), *stored]
    check_outputs(out, pages, read)
    if line_list is not None:
        check_line_list(line_list, read)
        if reader.table is None:
            raise InputError("--line-list is for tables. Leave it out.")
        if line_list.resolve() in map(Path.resolve, out):
            raise InputError(f"{line_list} is named by both --out and --line-list. Use two files.")
    with attended(request) as request:
        with reader.opened(inputs, request.variable, request.baselines) as (dataset, name):
            for path in out:
                check_fit(path, with_cell_metadata(dataset[name], dataset))
            scanned = reader.scan(request, dataset, name)
        # Files come first, so that a closed pipe on stdout cannot lose them.
        outcomes = write_outputs(out, pages, scanned.blocks, scanned.array, scanned.model)
        if line_list is not None:
            array, outcomes[line_list] = dataset[name], None
            try:
                write_scanned(line_list, array.encoding.get(LISTING), array, scanned.blocks)
            except (InputError, OSError) as error:
                outcomes[line_list] = error
    show_result(scanned.blocks)
    tell_outcomes(outcomes)
