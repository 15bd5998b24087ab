"""``geoscan scan``: one variable of a netCDF file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from geoscan.cli.flags import Request, scan_flags


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@scan_flags
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Write the blocks to this .nc or .csv file. May be repeated.",
)
def scan(file: Path, out: tuple[Path, ...], **flags: Any) -> None:
    """Scan a variable of a netCDF file and print the blocks found.

    \b
    Example:
      geoscan scan cases.nc --var cases --model poisson --population pop --out blocks.nc
      geoscan scan sst.nc --direction both --max-size time=1year --top 3
    """
    from geoscan.cli.display import say, show_result
    from geoscan.io.results import check_destination, write_result

    request = Request.of(flags)
    for path in out:
        check_destination(path, [file])
    blocks = request.run(file)
    # Files come first, so that a closed pipe on stdout cannot lose them.
    for path in out:
        write_result(blocks, path, [file])
    show_result(blocks)
    for path in out:
        say(f"Wrote {path}", stderr=True)
