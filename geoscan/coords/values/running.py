"""Tell running totals from amounts for each step."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

#: Fewer steps or rises than these may all be rises by chance or by a short trend.
ENOUGH_STEPS, ENOUGH_RISES = 8, 20
#: Corrections make a real running total fall now and then.
FALLS_PER_RISE = 0.04


def never_falls(changes: NDArray[np.float64], steps: int) -> bool:
    """Whether the changes from step to step, of any number of series, are nearly all rises."""
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    return steps >= ENOUGH_STEPS and rises >= ENOUGH_RISES and falls <= FALLS_PER_RISE * rises
