"""What one scan returns, in index space."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from geoscan.core.source import Floats


@dataclass(frozen=True)
class Block:
    """A block, half-open. On a periodic axis ``stop`` may pass the axis's length.

    ``z`` and ``score`` describe these edges. ``p_value`` is that of ``search_score``, the score
    of the box that the search found before refinement, since that is what the null calibrates.
    """

    start: tuple[int, ...]
    stop: tuple[int, ...]
    z: float
    score: float
    search_score: float
    p_value: float
    significant: bool
    n_cells: int
    observed: float
    expected: float
    #: Further per-block results, each a variable of the result under its key.
    extra: dict[str, float] = field(default_factory=dict)
    #: On places, the block's positions on the last axis, which ``start`` and ``stop`` then span.
    members: tuple[int, ...] | None = None
    #: For counts, the observed and the expected cases of all other cells.
    outside: tuple[float, float] = (math.nan, math.nan)
    #: Observed less expected at each of its steps, in a prospective scan.
    excess: tuple[float, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """The blocks of one scan, best first, and how they were judged."""

    blocks: list[Block]
    #: The model that ran, in lower case: never "auto".
    model: str
    #: "mean_shift", (observed - expected) / n_cells, or "relative_risk", observed / expected.
    effect: str
    critical_value: float
    global_p_value: float
    n_candidates: int
    #: The simulated maxima of the score.
    null: Floats
    #: Keys of every block's ``extra``, known even when there is no block.
    extra_names: tuple[str, ...] = ()
    #: Further facts about the scan, each an attribute of the result under its key.
    details: dict[str, str | float | int] = field(default_factory=dict)
    #: Assumptions that the data contradicts, each to be raised as an ``AssumptionWarning``.
    warnings: tuple[str, ...] = ()
    #: The largest score of any candidate.
    best_score: float = math.nan
    #: From a model that learns from the past: the outcome of each step that it judged.
    steps: dict[int, Outcome] = field(default_factory=dict)
