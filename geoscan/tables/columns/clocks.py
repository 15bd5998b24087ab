"""Take the times of day off a column of dates, all at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.tables.columns.calendar import CLOCK, LONGEST_DATE

ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
NO_CLOCK = -1


def split_clocks(texts: Sequence[str]) -> tuple[list[str], NDArray[np.intp], NDArray[np.intp]]:
    """Return the distinct days, each text's, and its seconds since midnight or NO_CLOCK.

    A million timestamps have few days and, with zeros for their digits, few shapes. The clock is
    found once in each shape. One that shows no real time stays with its day, to be refused there.
    """
    sizes = np.fromiter(map(len, texts), np.intp, len(texts))
    starts, seconds = np.cumsum(sizes + 1) - sizes - 1, np.full(len(texts), NO_CLOCK, np.intp)
    joined = "\n".join(texts).encode("ascii", "replace")  # a byte for each letter
    shapes = joined.translate(ZEROS).split(b"\n")
    if b":" not in joined or len(shapes) != len(texts):
        return list(texts), np.arange(len(texts)), seconds
    digits, shape = np.frombuffer(joined, np.uint8), pd.factorize(np.array(shapes, object))[0]
    for rows in np.split(np.argsort(shape, kind="stable"), np.cumsum(np.bincount(shape))[:-1]):
        if sizes[rows[0]] > LONGEST_DATE or not (clock := CLOCK.search(texts[rows[0]])):
            continue
        hour, minute, second = parts = np.zeros((3, len(rows)), np.intp)
        for group, part in enumerate(parts, 1):
            for at in range(*clock.span(group)):
                part[:] = 10 * part + digits[starts[rows] + at] - ord("0")
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4] in "pP")
        real = (hour < 24) & (minute < 60) & (second < 60) & (clock.start() > 0)
        seconds[rows[real]] = (3600 * hour + 60 * minute + second)[real]
        sizes[rows[real]] = clock.start()
    cut = [text[:size] for text, size in zip(texts, sizes.tolist(), strict=True)]
    codes, days = pd.factorize(np.array(cut, object))
    return list(days), codes, seconds
