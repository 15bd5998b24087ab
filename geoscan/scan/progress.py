"""The progress bar of a long job."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from geoscan.core.passes import PROGRESS, lending
from geoscan.errors import InputError
from geoscan.scan.options import Progress

if TYPE_CHECKING:
    import rich.progress

#: A shorter run is over before anyone wonders, and a bar would only flicker.
QUIET_SECONDS = 2.0
#: Where stderr is no terminal, each stage gets a line this often: a sign of life, in a short log.
LOG_SECONDS = 30.0
#: Shown, with the time elapsed, between the stages that can count their work.
UNCOUNTED = ("Working", 0, 0)


class _Bar:
    """One line on stderr, or in a log some lines for each stage.

    It appears after ``delay`` seconds, whether or not it has been told of any progress.
    """

    def __init__(self, delay: float) -> None:
        self._lock = threading.Lock()
        self._state = UNCOUNTED
        self._next_line: dict[str, float] = {}
        self._display: rich.progress.Progress | None = None
        self._timer = threading.Timer(delay, self._appear)
        self._timer.daemon = True
        self._timer.start()
        if not delay:
            self._timer.join()

    def __call__(self, stage: str, done: int, total: int) -> None:
        with self._lock:
            renew = stage != self._state[0] or done < self._state[1]
            self._state = (stage, done, total)
            self._draw(renew)

    def _appear(self) -> None:
        import rich.console
        import rich.progress

        console = rich.console.Console(stderr=True)
        with self._lock:
            self._display = rich.progress.Progress(
                rich.progress.TextColumn("{task.description}", markup=False),
                rich.progress.BarColumn(),
                rich.progress.TaskProgressColumn(),
                rich.progress.TimeElapsedColumn(),
                rich.progress.TimeRemainingColumn(),
                console=console,
                transient=True,
                redirect_stdout=False,
                disable=not (console.is_interactive or console.is_jupyter),
            )
            self._draw(renew=True)
            self._display.start()

    def _draw(self, renew: bool) -> None:
        if (display := self._display) is None:
            return
        stage, done, total = self._state
        # A stage may name labels from the user's file.
        text = "".join(letter if letter.isprintable() else " " for letter in stage)
        if display.disable:
            if (now := time.monotonic()) >= self._next_line.get(text, now):
                self._next_line[text] = now + LOG_SECONDS
                share = f": {done / total:.0%}" if total else ""
                display.console.out(text + share, highlight=False)
            return
        if renew:
            for task in display.task_ids:
                display.remove_task(task)
            display.add_task(text, total=total or None)
        # What follows a finished stage may be long, so the clock must go on.
        shown = min(done, total * 0.999)
        display.update(display.task_ids[0], total=total or None, completed=shown)

    def close(self) -> None:
        self._timer.cancel()
        self._timer.join()
        if self._display is not None and not self._display.disable:
            self._display.stop()


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(show: bool | None) -> Iterator[Progress | None]:
    """Yield the progress callback, or None when no bar is to be shown, and lend it to passes.

    With ``show=None`` the bar appears only on a terminal or in a notebook, and only once the run
    has lasted ``QUIET_SECONDS``. Within another such block, the bar is that block's.
    """
    if show not in (None, True, False):
        raise InputError(f"progress={show!r} must be True, False or None (long runs only).")
    if (outer := PROGRESS.get()) is not None and show in (None, True):
        yield outer
        return
    bar = None
    if _is_watched() if show is None else show:
        bar = _Bar(0.0 if show else QUIET_SECONDS)
    try:
        with lending(PROGRESS, bar):
            yield bar
    finally:
        if bar is not None:
            bar.close()
