"""The ``geoscan`` command. Commands import xarray only when they run, to keep ``--help`` quick."""

from __future__ import annotations

import warnings
from typing import Any

import click

from geoscan._version import __version__
from geoscan.cli.backtest import backtest
from geoscan.cli.batch import batch
from geoscan.cli.climatology import climatology
from geoscan.cli.counts import grid, places
from geoscan.cli.demo import demo
from geoscan.cli.events import events
from geoscan.cli.monitor import monitor
from geoscan.cli.report import report
from geoscan.cli.scan import scan
from geoscan.errors import AssumptionWarning, DeliveryWarning, InputError


class _BadInput(click.ClickException):
    exit_code = 2


def _printable(message: object) -> str:
    """Spell out the control characters that a message may quote from the user's files."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(message))


class _Commands(click.Group):
    """Turns foreseeable failures into one plain message: exit 2 for bad input, else 1."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                # Results carry these, and the commands print them from there.
                warnings.simplefilter("ignore", AssumptionWarning)
                warnings.simplefilter("ignore", DeliveryWarning)
                return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(_printable(error)) from error
        except click.UsageError as error:
            raise click.UsageError(_printable(error.format_message()), error.ctx) from error
        except BrokenPipeError:
            raise
        except OSError as error:
            raise click.ClickException(_printable(error)) from error
        except MemoryError as error:
            raise click.ClickException("Out of memory. Scan a smaller or coarser grid.") from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="geoscan")
def main() -> None:
    """Find where and when gridded data, or counts by district, are unusual.

    \b
    Example:
      geoscan demo
      geoscan grid cases.csv --time date --freq W --out cases.nc
      geoscan scan cases.nc --var cases --population pop --out blocks.csv
    """


main.add_command(backtest)
main.add_command(batch)
main.add_command(climatology)
main.add_command(demo)
main.add_command(events)
main.add_command(grid)
main.add_command(monitor)
main.add_command(places)
main.add_command(report)
main.add_command(scan)
