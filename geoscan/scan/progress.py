"""The progress bar of a long scan."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from geoscan.errors import InputError
from geoscan.scan.options import Progress

if TYPE_CHECKING:
    from rich.console import Console

QUIET_SECONDS = 2.0


class _Bar:
    """One line on stderr that appears once ``delay`` seconds have passed."""

    def __init__(self, console: Console, delay: float) -> None:
        import rich.progress

        self._due = time.monotonic() + delay
        self._stage: str | None = None
        self._display = rich.progress.Progress(
            rich.progress.TextColumn("{task.description}", markup=False),
            rich.progress.BarColumn(),
            rich.progress.TaskProgressColumn(),
            rich.progress.TimeRemainingColumn(),
            console=console,
            transient=console.is_terminal or console.is_jupyter,
            redirect_stdout=False,
        )
        self._task = self._display.add_task("")

    def __call__(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() < self._due:
            return
        if stage != self._stage:
            self._display.reset(self._task, description=stage, total=total, completed=done)
            self._display.start()
            self._stage = stage
        self._display.update(self._task, total=total, completed=done)

    def close(self) -> None:
        if self._stage is not None:
            self._display.stop()


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(show: bool | None) -> Iterator[Progress | None]:
    """Yield the engine's progress callback, or None when no bar is to be shown.

    With ``show=None`` the bar appears only on a terminal or in a notebook, and only once the run
    has lasted ``QUIET_SECONDS``.
    """
    if show not in (None, True, False):
        raise InputError(f"progress={show!r} must be True, False or None (long runs only).")
    if not (_is_watched() if show is None else show):
        yield None
        return
    from rich.console import Console

    bar = _Bar(Console(stderr=True), 0.0 if show else QUIET_SECONDS)
    try:
        yield bar
    finally:
        bar.close()
