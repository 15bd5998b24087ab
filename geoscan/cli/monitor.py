"""``geoscan monitor``: scan each new time step that arrives in a folder."""

from __future__ import annotations

from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING, Any

import click

from geoscan.cli.flags import ScanCommand, request_of

if TYPE_CHECKING:
    from geoscan.jobs.monitor import Monitor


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
@click.option("--window", default=30, show_default=True, help="The steps that each scan sees.")
@click.option(
    "--recurrence",
    type=float,
    default=100,
    show_default=True,
    help="Alert on blocks that chance gives at most once in this many steps.",
)
@click.option("--warm-up", type=int, help="Steps to collect before the first scan.  [default: 7]")
@click.option("--pattern", default="*.nc", show_default=True, help="The names of the files.")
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
def monitor(
    folder: Path,
    state: Path,
    pattern: str,
    settle: float,
    follow: bool,
    interval: float,
    **flags: Any,
) -> None:
    """Scan each new time step in a folder of netCDF files, and log alerts as JSON Lines.

    Runs once, as for cron, or with --follow until interrupted. --recurrence takes the place of
    --alpha, and --top and --reference do not apply.

    \b
    Example:
      geoscan monitor incoming --state state --var cases --population pop --recurrence 365
    """
    from geoscan.jobs.folders import BusyError
    from geoscan.jobs.monitor import Monitor

    own = {name: flags.pop(name) for name in ("alerts", "window", "recurrence", "warm_up")}
    request = request_of(flags | {"prospective": True})
    anomalies = False if request.anomalies is None else request.anomalies
    watcher = Monitor(
        state, request.variable, request.model, anomalies=anomalies, **own, **request.options
    )
    said: list[str] | None = None
    while True:
        try:
            alerts = watcher.poll(folder, pattern=pattern, settle=settle)
        except BusyError:
            if not follow or said is None:
                raise
        else:
            said = _show(watcher, alerts, said)
        if not follow:
            raise click.exceptions.Exit(2 if watcher.rejected else 0)
        sleep(interval)


def _show(watcher: Monitor, alerts: list[dict[str, Any]], said: list[str] | None) -> list[str]:
    """Print one look's news. What was ``said`` after the last look is not said again."""
    from geoscan.cli.display import say
    from geoscan.coords.wording import count_text, number_text

    remarks = [
        *(f"Waiting for {path}: {why}" for path, why in watcher.waiting.items()),
        *(f"Rejected {path}: {why}" for path, why in watcher.rejected.items()),
        *(f"Note: {note}" for note in watcher.notes),
    ]
    for remark in remarks:
        if remark not in (said or ()):
            say(remark, stderr=True)
    for alert in alerts:
        spans = [
            f"{name} {value} to {alert[f'{name}_end']}"
            for key, value in alert.items()
            if (name := key.removesuffix("_start")) != key
        ]
        say(
            f"{alert['time']}: outbreak {alert['outbreak']} ({alert['status']}), "
            f"{', '.join(spans)}; by chance once in "
            f"{number_text(alert['recurrence_interval'])} steps"
        )
    if watcher.steps or said is None:
        say(
            f"{count_text(watcher.steps, 'new step')}, {watcher.scans:,} scanned, "
            f"{count_text(len(alerts), 'alert')}."
        )
    return remarks
