"""The one error and the one warning that geoscan raises about its input."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class HistoryError(InputError):
    """The steps are too few to learn from. A monitor waits for more."""


class DeliveryWarning(UserWarning):
    """A table may have lost some of a monitor's cases, or counted them twice."""


class AssumptionWarning(UserWarning):
    """The data contradicts an assumption of the model, so its p-values may be too small."""


def unknown_choice(what: str, value: object, choices: Iterable[object]) -> InputError:
    """Build the error for a misspelt name, with the nearest valid one."""
    names = [str(choice) for choice in choices]
    near = difflib.get_close_matches(str(value).lower(), names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(names)}.")


def idle_warning(keyword: str, reason: str) -> str:
    """Word the warning for a keyword that was set and has no effect."""
    return f"{reason}, so {keyword} has no effect here. Leave it out."
