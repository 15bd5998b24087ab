"""Who is told after each look, whether it went well or not: the user's program, and the page."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Iterator
from pathlib import Path

from geoscan.coords.wording import count_text
from geoscan.errors import InputError
from geoscan.monitor import outbox
from geoscan.monitor import state as stored
from geoscan.monitor.monitor import Monitor

#: The command that ends the delivery of alerts.
NO_PROGRAM = "none"
#: Seconds after which a page is drawn again though nothing has changed. Looks may be far more
#: frequent, and a page takes a second or two.
REFRESH = 600


class Outlets:
    """The ways out of one state folder, besides its log."""

    def __init__(
        self, folder: Path, log: Path | None, command: str | None, page: Path | None
    ) -> None:
        self._folder, self._log = folder, log or folder / "alerts.jsonl"
        self._command, self._page = command, page
        self._program: outbox.Program | None = None
        self._shown: tuple[object, ...] = ()
        #: Why alerts wait for delivery, or would; empty if all is well.
        self.trouble = ""
        #: How many scans judged the last step.
        self.streams = 0
        if page is not None:
            from geoscan.viz.report import check_report

            if page.parent.resolve() == folder.resolve():
                folder.mkdir(parents=True, exist_ok=True)
            check_report(page)

    def connect(self) -> None:
        """Have the alerts to come wait for the program."""
        if self._command is None:
            return
        if self._command != NO_PROGRAM:
            self._program = outbox.Program.of(self._command)
        with stored.opened(self._folder, self._log, None) as state:
            outbox.keep(state, wanted=self._program is not None)

    @contextlib.contextmanager
    def watching(self, watcher: Monitor | None = None) -> Iterator[None]:
        """Attend a look, or without the monitor its making. A failure is told, and raised again."""
        try:
            yield
            if watcher is not None:
                self._tell(watcher, "")
        except Exception as error:
            foreseen = isinstance(error, InputError | OSError)
            failure = str(error) if foreseen else f"{type(error).__name__}: {error}"
            # The first error is the one to raise. If no page can be written, the old one expires.
            with contextlib.suppress(Exception):
                self._tell_failure(watcher, failure)
            raise

    def _tell_failure(self, watcher: Monitor | None, failure: str) -> None:
        if watcher is not None and (self._folder / stored.DATABASE).exists():
            with contextlib.suppress(Exception):  # the state itself may be what failed
                return self._tell(watcher, failure)
        if self._page is not None:
            from geoscan.viz.status import Status, write_status

            self._shown = ()
            write_status(Status(failure), self._page, time.time())
        return None

    def _tell(self, watcher: Monitor, failure: str) -> None:
        with stored.opened(self._folder, self._log, None) as state:
            self.trouble = self._deliver(state)
            self.streams = len(state.section("recent").get("steps", [{}])[-1].get("streams", ()))
            now, files = time.time(), (watcher.waiting, watcher.rejected)
            news = (state.progress.generation, failure, self.trouble, *files, now // REFRESH)
            if self._page is not None and (watcher.notes or news != self._shown):
                from geoscan.monitor.status import read_status
                from geoscan.viz.status import write_status

                status = dataclasses.replace(
                    read_status(state, watcher.notes, now),
                    failure=failure,
                    waiting=watcher.waiting,
                    rejected=watcher.rejected,
                )
                status.problems[:0] = filter(None, [self.trouble])
                write_status(status, self._page, now)
                self._shown = news

    def _deliver(self, state: stored.State) -> str:
        cause = outbox.deliver(state, self._program) if self._program else ""
        if not (waiting := outbox.undelivered(state)):
            return cause and f"No alert could be delivered: {cause}."
        left = f"{count_text(len(waiting), 'alert')} not delivered, from {waiting[0]['time']} on"
        if self._program:
            return f"{left}: {cause}. The next run will try again."
        return (
            f"{left}: this run was given no program for that. Run with --on-alert COMMAND, or "
            f"drop them and end their delivery with --on-alert {NO_PROGRAM}."
        )
