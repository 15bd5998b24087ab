"""Whether a valid range still describes an array's values.

xarray keeps attributes through arithmetic, and drops the encoding in operations that change no
value, so the metadata cannot tell. The values outside the range can: codes and garbage stand
apart from the data, while data that has been shifted or scaled runs on across the limit.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Files have a handful of codes, while data that has crossed a limit takes many values there.
MAX_CODES = 8
#: The cells that make a value a heap. Two may be equal by chance.
HEAP = 3
#: With this share of its values running on beyond the range, an array is taken to have left it.
#: A lower share would keep a file's bad values; a higher one would blank converted data.
LEFT_RANGE = 1 / 3
#: Fewer cells outside the range cannot show whether they thin out with distance, as data does.
SHAPELESS = 20


@dataclass(frozen=True)
class OutOfRange:
    """The share of values outside a valid range, whether they are gaps, and whether surely so."""

    share: float
    is_missing: bool
    sure: bool

    @classmethod
    def of(
        cls, values: NDArray[Any], valid: tuple[float, float], *, opened: bool, unread: bool
    ) -> OutOfRange:
        """Judge some finite values. ``opened`` says that they have the encoding of their file."""
        values = values.astype(np.float64)
        within = (values >= valid[0]) & (values <= valid[1])
        inside, outside = values[within], values[~within]
        if not outside.size:
            return cls(0.0, opened, True)
        share = outside.size / values.size
        codes, counts = np.unique(outside, return_counts=True)
        if inside.size:
            distances = np.maximum(inside.min() - codes, codes - inside.max())
            gap, extent = float(distances.min()), float(np.ptp(inside))
            tails_off = len(codes) > 1 and counts[np.argmin(distances)] == counts.max()
        else:
            gap, extent, tails_off = 0.0, np.inf, False
        apart = gap > extent / 4 and (gap > 1 or (inside % 1).any())
        coded = len(codes) <= MAX_CODES and (apart or not tails_off or outside.size < SHAPELESS)
        if opened:
            # Many values far outside may be those of a joined file with a packing of its own.
            if coded or (apart and unread):
                return cls(share, True, True)
            left = share >= LEFT_RANGE
            return cls(share, unread or not left, unread and not left)
        heaped = outside.size >= HEAP * len(codes)
        if coded and inside.size and (heaped or gap > 2 * extent):
            return cls(share, True, bool(heaped and apart))
        return cls(share, False, share >= LEFT_RANGE and not apart)
