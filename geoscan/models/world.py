"""Data as a fitted model would make it, for planting blocks in."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoscan.core.source import Floats


@dataclass(frozen=True, eq=False)
class World:
    """Each cell's mean, NaN at gaps, and what draws data about any such means."""

    mean: Floats
    draw: Callable[[np.random.Generator, Floats], ArrayLike]
    #: One cell's standard deviation if a block shifts the mean, or else what that is worth in
    #: cases, and then a block multiplies the mean.
    size: float
    shifts: bool = False
    #: The model's settings that must stay as they were fitted.
    held: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    #: Whether each scan estimates the noise anew, and so has a critical value of its own.
    estimated: bool = False
