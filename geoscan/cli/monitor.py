"""``geoscan monitor``: scan each new time step that arrives in a folder."""

from __future__ import annotations

import functools
import glob
from collections.abc import Callable
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING, Any

import click

from geoscan.cli.backtest import OWN, routine_flags, routine_keywords
from geoscan.cli.flags import ScanCommand
from geoscan.cli.tables import FLAGS, table_flags, take_table_flags
from geoscan.errors import InputError

if TYPE_CHECKING:
    from geoscan.monitor.monitor import Monitor
    from geoscan.monitor.outbreaks import Alert


@click.command(cls=ScanCommand)
@click.argument("folder", type=click.Path(path_type=Path))
@click.option(
    "--state",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    help="Where the monitor keeps its own files.",
)
@click.option(
    "--alerts",
    type=click.Path(path_type=Path),
    help="The JSON Lines file to append to.  [default: alerts.jsonl in the state folder]",
)
@click.option(
    "--on-alert",
    metavar="COMMAND",
    help="Run this program, without a shell, with each alert as JSON on its standard input. An "
    "alert is kept until the program exits with 0. 'none' ends that.",
)
@click.option(
    "--report",
    type=click.Path(path_type=Path),
    help="Rewrite this .html status page at each run.",
)
@click.option(
    "--line-list",
    type=click.Path(path_type=Path),
    help="Rewrite this .csv file with the rows of each cluster that alerts, the new ones marked.",
)
@click.option(
    "--deliveries",
    metavar="NAME",
    default="replace",
    help="A table's rows replace those held for its places and dates, or add to them.  "
    "[default: replace]",
)
@routine_flags
@click.option(
    "--pattern",
    default="*.nc",
    help="The names of the files.  [default: *.nc and *.zarr, or any table]",
)
@click.option(
    "--settle",
    type=float,
    default=10,
    show_default=True,
    help="Seconds for which a file must have been left unchanged.",
)
@click.option("--follow", is_flag=True, help="Keep watching until interrupted.")
@click.option(
    "--interval",
    type=click.FloatRange(0, 1e6, min_open=True),
    default=10,
    show_default=True,
    help="Seconds between looks, with --follow.",
)
@table_flags(without=OWN)
def monitor(follow: bool, interval: float, **flags: Any) -> None:
    """Scan each new time step of a table, or of a folder's files, and log alerts as JSON Lines.

    FOLDER is where tables or netCDF files arrive, or else one such file. Runs once, as for cron,
    or with --follow until interrupted. --recurrence takes the place of --alpha, and --top does not
    apply. Judge measurements against --reference 30Y (the latest years), --reference 1991/2020 or
    --climatology FILE. Exits with 2 if a file was rejected, or 1 if alerts were not delivered.

    \b
    Example:
      geoscan monitor cases.csv --geo districts.geojson --model endemic --state state
      geoscan monitor incoming --state state --var cases --population pop --recurrence 365
      geoscan monitor era5 --state state --reference 30Y --trend --start 2025 --report status.html
    """
    from geoscan.cli.display import say
    from geoscan.io.folders import BusyError
    from geoscan.monitor.outlets import Outlets
    from geoscan.result.alerts import chance_rate

    outlets = Outlets(flags["state"], flags["alerts"], flags.pop("on_alert"), flags.pop("report"))
    with outlets.watching():
        watcher, look = _monitor_of(follow, **flags)
        outlets.connect()
    said: list[str] | None = None
    while True:
        trouble = outlets.trouble
        try:
            with outlets.watching(watcher):
                first, said = said is None, _show(watcher, look(), said)
            if first and outlets.streams > 1:
                rate = chance_rate(flags["recurrence"], outlets.streams)
                say(f"Of all steps, {rate}.")
        except BusyError:
            if not follow or said is None:
                raise
        finally:
            if outlets.trouble not in ("", trouble):
                say(f"Error: {outlets.trouble}", stderr=True)
        if not follow:
            raise click.exceptions.Exit(2 if watcher.rejected else int(bool(outlets.trouble)))
        sleep(interval)


def _monitor_of(
    follow: bool, folder: Path, pattern: str, settle: float, **flags: Any
) -> tuple[Monitor, Callable[[], list[Alert]]]:
    """Return the monitor, and what has it look for new data."""
    from geoscan.io.stores import is_store
    from geoscan.monitor.monitor import Monitor
    from geoscan.tables.files import is_table

    flagged = any(flags.get(name) for name in FLAGS if name not in OWN)
    if folder.is_file() or is_store(folder):
        folder, pattern = folder.parent, glob.escape(folder.name)
        given = click.get_current_context().get_parameter_source("settle")
        settle *= follow or given is not click.core.ParameterSource.DEFAULT
    tables = flagged or is_table(Path(pattern))
    table = take_table_flags(flags, table=tables, without=OWN)
    own = {name: flags.pop(name) for name in ("state", "alerts", "deliveries", "line_list")}
    if own["line_list"] and not tables:
        raise InputError("--line-list is for tables. Leave it out, or name a table's --time.")
    watcher = Monitor(**own, table=table if tables else None, **routine_keywords(flags))
    return watcher, functools.partial(watcher.poll, folder, pattern=pattern, settle=settle)


def _show(watcher: Monitor, alerts: list[Alert], said: list[str] | None) -> list[str]:
    """Print one look's news. What was ``said`` after the last look is not said again."""
    from geoscan.cli.display import say
    from geoscan.coords.wording import count_text
    from geoscan.core.remedies import for_terminal
    from geoscan.result.alerts import ENDED, announced

    remarks = [
        *(f"Waiting for {path}: {why}" for path, why in watcher.waiting.items()),
        *(f"Rejected {path}: {why}" for path, why in watcher.rejected.items()),
        *(f"Note: {for_terminal(note)}" for note in watcher.notes),
    ]
    for remark in remarks:
        if remark not in (said or ()):
            say(remark, stderr=True)
    for alert in alerts:
        say(announced(alert))
    if watcher.steps or alerts or said is None:
        say(
            f"{count_text(watcher.steps, 'new step')}, {watcher.scans:,} scanned, "
            f"{count_text(sum(alert['status'] != ENDED for alert in alerts), 'alert')}."
        )
    return remarks
