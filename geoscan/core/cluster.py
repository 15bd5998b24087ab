"""Cells that stand out together, and what they were judged on."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from geoscan.core.footprint import Footprint
from geoscan.core.runs import Runs
from geoscan.core.source import Floats


@dataclass(frozen=True)
class Cluster:
    """A search gives the first five fields, and the calibration and the data the rest.

    ``z`` and ``score`` describe this footprint. ``p_value`` is that of ``search_score``, the score
    of the candidate before refinement, since that is what the null calibrates.
    """

    footprint: Footprint
    z: float
    score: float
    search_score: float
    #: The rate at which the baseline was taken.
    rate: float
    p_value: float = math.nan
    significant: bool = False
    #: Further results of the calibration, each a variable of the result under its key.
    extra: dict[str, float] = field(default_factory=dict)
    n_cells: int = 0
    observed: float = math.nan
    expected: float = math.nan
    #: For counts, the observed and the expected cases of the other cells.
    outside: tuple[float, float] = (math.nan, math.nan)
    #: Observed less expected at each of its steps, in a prospective scan.
    excess: tuple[float, ...] = ()
    #: What it was judged against in place of the baseline, if anything: (its steps, *map).
    forecast: Floats | None = field(default=None, compare=False)
    #: Its free-form footprint, where one was drawn. ``footprint`` stays the box that was judged.
    outline: Runs | None = None
    #: In a joint scan, the observed and the expected cases of each stream that takes part.
    streams: dict[int, tuple[float, float]] = field(default_factory=dict)
