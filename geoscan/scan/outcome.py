"""What one scan returns, in index space."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from geoscan.core.baseline import Baseline
from geoscan.core.cluster import Cluster
from geoscan.kernels.spec import Statistic
from geoscan.scan.calibration import Calibration


@dataclass(frozen=True)
class Outcome:
    """The clusters of one scan, best first, and what they were judged on."""

    blocks: list[Cluster]
    #: The model that ran, in lower case: never "auto".
    model: str
    statistic: Statistic
    baseline: Baseline | None
    calibration: Calibration
    n_candidates: int
    #: The largest score of any candidate; NaN if there was no data.
    best_score: float
    #: Further facts about the scan, each an attribute of the result under its key.
    details: dict[str, str | float | int] = field(default_factory=dict)
    #: Assumptions that the data contradicts, each to be raised as an ``AssumptionWarning``.
    warnings: tuple[str, ...] = ()
    #: From a model that learns from the past: the outcome of each step that it judged.
    steps: dict[int, Outcome] = field(default_factory=dict)
    #: From a joint scan: what each stream was judged against, by its position.
    streams: dict[int, tuple[Baseline, Statistic]] = field(default_factory=dict)

    @property
    def critical_value(self) -> float:
        """A score is significant when it is above this."""
        return self.calibration.critical_value

    @property
    def global_p_value(self) -> float:
        """That of the best score."""
        score = self.best_score
        return score if math.isnan(score) else self.calibration.p_value(score)
