"""Alerts on their way to the user's program.

An alert enters the outbox in the commit that logs it, and leaves only once the program has taken
it. So a kill may repeat one, but loses none.
"""

from __future__ import annotations

import contextlib
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass

from geoscan.errors import InputError
from geoscan.monitor.outbreaks import Alert
from geoscan.monitor.state import State

#: Seconds for one delivery. Mail servers and web services answer well within it, and the state
#: stays locked meanwhile.
PATIENCE = 60
#: What only a shell would understand.
OPERATORS = frozenset(("|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1"))


@dataclass(frozen=True)
class Program:
    """A program and its arguments, which no shell reads."""

    words: list[str]

    @classmethod
    def of(cls, command: str) -> Program:
        """Split a command as a shell would, with nothing expanded."""
        try:
            words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        except ValueError as error:
            raise InputError(f"--on-alert cannot be read ({error}). Check its quotes.") from error
        if not words:
            raise InputError("--on-alert is empty. Name a program to run.")
        for word in filter(OPERATORS.__contains__, words):
            raise InputError(
                f"--on-alert runs no shell, so {word} would not work. Put the command in a script."
            )
        return cls([os.path.expanduser(words[0]), *words[1:]])  # noqa: PTH111, as Path drops "./"

    def absence(self) -> str:
        """Say so if the program is not there."""
        found = shutil.which(self.words[0])
        return "" if found else f"{self.words[0]} was not found, or is not executable"

    def run(self, alert: Alert) -> str:
        """Hand over one alert. Return why that failed, or nothing."""
        name = self.words[0]
        try:
            process = subprocess.Popen(self.words, stdin=subprocess.PIPE, start_new_session=True)
        except OSError as error:
            return f"{name} could not be started ({error.strerror})"
        with process:
            try:
                process.communicate(f"{json.dumps(alert)}\n".encode(), PATIENCE)
            except subprocess.TimeoutExpired:
                return f"{name} was stopped after {PATIENCE:g} seconds"
            finally:
                if process.returncode is None:
                    _stop(process)
        code = process.returncode
        return f"{name} {'ended with status' if code > 0 else 'got signal'} {abs(code)}" * bool(
            code
        )


def _stop(process: subprocess.Popen[bytes]) -> None:
    """End a program with all that it started."""
    if sys.platform == "win32":
        process.kill()
    else:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def undelivered(state: State) -> list[Alert]:
    """Return the alerts that wait, oldest first."""
    return list(state.section("outbox").get("alerts", ()))


def keep(state: State, *, wanted: bool) -> None:
    """Have all later alerts wait for delivery, whoever runs the monitor; or end that."""
    outbox = state.section("outbox")
    if wanted == ("alerts" in outbox):
        return
    if wanted:
        outbox["alerts"] = []
    else:
        del outbox["alerts"]
    state.save()


def deliver(state: State, program: Program) -> str:
    """Deliver in order up to the first failure, and return its cause.

    A program that is missing is reported at once, and not only when there is an alert for it.
    """
    waiting = state.section("outbox").get("alerts", [])
    failure = program.absence()
    while waiting and not (failure := failure or program.run(waiting[0])):
        del waiting[0]
        state.save()
    return failure
