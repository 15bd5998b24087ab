"""Labels and numbers as people read them."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping

import numpy as np


def label_text(label: object) -> str:
    """Word one coordinate label; a date at midnight loses its time of day."""
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    if isinstance(label, np.timedelta64 | datetime.timedelta):
        return _duration_text(float(np.timedelta64(label) / np.timedelta64(1, "s")))
    if hasattr(label, "isoformat"):
        return str(label.isoformat()).removesuffix("T00:00:00")
    if isinstance(label, float | np.floating):
        digits = 7 if isinstance(label, np.float32) else 10
        return f"{float(label):.{digits}g}"
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    return str(label)


def _duration_text(seconds: float) -> str:
    """Word a duration in its largest whole unit."""
    if math.isnan(seconds):
        return "n/a"
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds % length == 0 and (seconds or unit != "day"):
            return count_text(int(seconds // length), unit)
    return f"{seconds:.12g} second{'' if seconds == 1 else 's'}"


def place_text(labels: Mapping[str, object]) -> str:
    """Word a place, such as ``time=2021-03-07, lat=41.5``."""
    return ", ".join(f"{dim}={label_text(label)}" for dim, label in labels.items())


def span_text(start: object, end: object) -> str:
    """Word a range of labels, or the one label of a range of one cell."""
    first, last = label_text(start), label_text(end)
    return first if first == last else f"{first} to {last}"


def number_text(value: float) -> str:
    """Word a measurement to about four figures, without an exponent for everyday sizes."""
    if math.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def count_text(count: int, noun: str) -> str:
    """Word a count with its noun, such as ``1 block`` or ``1,200 cells``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
