"""``geoscan batch``: many files, each scanned by itself."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from geoscan.cli.flags import ScanCommand, request_of
from geoscan.cli.job import read_job
from geoscan.cli.scan import reader_of
from geoscan.cli.tables import table_flags
from geoscan.errors import InputError
from geoscan.tables.files import table_inputs


@click.command(cls=ScanCommand)
@click.argument("files", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--job",
    type=click.Path(path_type=Path),
    is_eager=True,
    expose_value=False,
    callback=read_job,
    help="A TOML file with files, out and any flag below as keys. Flags given here win.",
)
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FOLDER", help="Where the results go."
)
@table_flags()
def batch(files: tuple[Path, ...], out: Path | None, **flags: Any) -> None:
    """Scan each of many tables, netCDF files or Zarr stores by itself.

    Writes a result for each file, blocks.csv with all their blocks, and files.csv with how each
    file fared. A rerun does only what has changed. Exits with 2 if some files could not be used.

    \b
    Example:
      geoscan batch regions/*.nc --var cases --population pop --out found
      geoscan batch diseases/*.csv --count cases --geo areas.shp --population pop --out found
      geoscan batch years/*.nc --climatology climatology.nc --out found
      geoscan batch --job nightly.toml
    """
    from geoscan.cli.display import say
    from geoscan.coords.wording import count_text
    from geoscan.io.archive import list_files
    from geoscan.jobs.batch import BLOCKS, FILES, is_output, refuse_output, run_batch

    if out is None:
        raise InputError("A batch needs a folder for its results. Name one with --out.")
    # A pattern may match the results of the last run, or what the files are read with.
    beside = [Path(flags[key]) for key in ("climatology", "exposure", "regions") if flags.get(key)]
    others = {path.resolve() for path in (*table_inputs(flags), *beside)}
    for path in beside:
        refuse_output(path, out)
    paths = list_files(
        path
        for path in list_files(files)
        if path in files or not (is_output(path, out) or path.resolve() in others)
    )
    reader = reader_of(paths, flags)
    summary = run_batch(paths, request_of(flags), out, reader)
    for path, failure in summary.failures.items():
        say(f"Failed: {path}: {failure.message}", stderr=True)
    if summary.n_warned:
        warned = count_text(summary.n_warned, "file")
        say(f"Warning: the model may not fit {warned}. See {out / FILES}.", stderr=True)
    say(
        f"{summary.scanned:,} scanned, {summary.skipped:,} up to date, "
        f"{len(summary.failures):,} failed. {count_text(summary.n_blocks, 'block')} in "
        f"{out / BLOCKS}."
    )
    if summary.failures:
        bad_input = all(failure.bad_input for failure in summary.failures.values())
        raise click.exceptions.Exit(2 if bad_input else 1)
