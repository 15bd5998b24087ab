"""``geoscan backtest``: what a monitor would have said of a record that is already there."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoscan.cli.flags import ScanCommand, request_of
from geoscan.cli.scan import reader_of
from geoscan.cli.tables import Command, table_flags
from geoscan.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

#: The flag of tables that means something else here.
OWN = ("start",)
FIGURES = (".png", ".svg", ".pdf")


def routine_flags(command: Command) -> Command:
    """Add the flags that the monitor and the backtest share."""
    flags = (
        click.option(
            "--recurrence",
            type=float,
            default=100,
            show_default=True,
            help="Alert on what chance gives at most once in this many steps.",
        ),
        click.option("--start", metavar="DATE", help="The first step to judge."),
        click.option(
            "--window",
            default=30,
            show_default=True,
            help="The steps that each scan sees. The endemic model sees them all.",
        ),
        click.option(
            "--warm-up", type=int, help="Steps to collect before the first scan.  [default: 7]"
        ),
    )
    for flag in reversed(flags):
        command = flag(command)
    return command


def routine_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of ``Monitor`` and ``backtest``, once the flags of tables are taken."""
    own = {name: flags.pop(name) for name in ("recurrence", "start", "window", "warm_up")}
    implied = {"anomalies": True} if flags["reference"] else {}
    request = request_of(flags | implied | {"prospective": True})
    anomalies = False if request.anomalies is None else request.anomalies
    what = {"variable": request.variable, "model": request.model, "anomalies": anomalies}
    return own | what | request.options


@click.command(cls=ScanCommand)
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@routine_flags
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Write each step's score, threshold and alert to this .csv or .nc file.",
)
@click.option(
    "--plot", type=click.Path(path_type=Path), help="Draw them in this .png, .svg or .pdf file."
)
@table_flags(without=OWN)
def backtest(
    files: tuple[Path, ...], out: tuple[Path, ...], plot: Path | None, **flags: Any
) -> None:
    """Replay a table or netCDF files step by step, and report the alerts that a monitor would give.

    It takes the flags of geoscan monitor, and gives exactly its alerts.

    \b
    Example:
      geoscan backtest cases.csv --geo districts.geojson --model endemic --plot backtest.png
    """
    from geoscan.cli.display import say, show_warnings
    from geoscan.io.archive import list_files
    from geoscan.monitor.backtest import backtest as replay
    from geoscan.result.alerts import summary

    inputs = list_files(files)
    reader, keywords = reader_of(inputs, flags, without=OWN), routine_keywords(flags)
    _check_outputs(out, plot, [*inputs, *reader.companions])
    model = keywords["model"]
    named = set() if isinstance(model, str) else model.named_variables()
    with reader.opened(inputs, keywords.pop("variable"), named) as (dataset, name):
        result = replay(dataset, variable=name, **keywords)
    written = [*out, *filter(None, [plot])]
    for path in written:
        _write(result, path)
    show_warnings(dataset[name], result)
    for line in summary(result).splitlines():
        say(line)
    for path in written:
        say(f"Wrote {path}", stderr=True)


def _check_outputs(out: tuple[Path, ...], plot: Path | None, inputs: list[Path]) -> None:
    from geoscan.io.atomic import check_writable
    from geoscan.viz import require_plot_extra

    for path, endings in [*((path, (".csv", ".nc")) for path in out), (plot, FIGURES)]:
        if path is not None:
            if path.suffix.lower() not in endings:
                raise InputError(f"End the name {path} with {' or '.join(endings)}.")
            check_writable(path, inputs)
    if plot is not None:
        require_plot_extra()


def _write(result: xr.Dataset, path: Path) -> None:
    from geoscan.io.atomic import replacing
    from geoscan.io.spreadsheet import write_table
    from geoscan.io.whole import save_netcdf

    suffix = path.suffix.lower()
    if suffix == ".csv":
        write_table(result.to_dataframe().reset_index(), path)
        return
    with replacing(path) as partial:
        if suffix == ".nc":
            save_netcdf(result, partial)
        else:
            from geoscan.viz.backtest import plot_backtest

            plot_backtest(result, shown=False).savefig(partial, format=suffix[1:], dpi=130)
