"""Critical values and p-values from simulated maxima."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from geoscan.kernels.spec import Rule
from geoscan.models.field import Field
from geoscan.models.source import Floats
from geoscan.scan.candidates import Candidates
from geoscan.scan.options import Options
from geoscan.scan.simulation import Simulation

#: Scores closer than this tie. Counts tie often, and a tie counts against the data.
TIE = 1e-7


@dataclass(frozen=True)
class Calibration:
    """The rule that scores the data, and the largest score of each null replicate."""

    rule: Rule
    maxima: Floats
    alpha: float

    def p_value(self, score: float) -> float:
        """The Monte Carlo p-value; NaN without replicates."""
        if not len(self.maxima):
            return math.nan
        return (1 + int(np.count_nonzero(self.maxima >= score - TIE))) / (1 + len(self.maxima))

    @property
    def critical_value(self) -> float:
        """A score is significant when it is above this."""
        n = len(self.maxima)
        if not n:
            return math.nan
        allowed = int(np.count_nonzero(np.arange(1, n + 1) / (n + 1) <= self.alpha))
        return float(np.sort(self.maxima)[n - allowed]) if allowed else math.inf


def calibrate(field: Field, candidates: Candidates, options: Options) -> Calibration:
    """Simulate the field's null over the same boxes and penalty as the data."""
    rule = field.rule(options.direction, kou=options.penalty == "kou")
    if options.n_sim == 0:
        return Calibration(rule, np.empty(0), options.alpha)
    null_rule = dataclasses.replace(rule, statistic=field.null.statistic)
    simulation = Simulation(candidates, null_rule, field.null, options.seed)
    return Calibration(rule, simulation.maxima(options.n_sim, options)[:, 0], options.alpha)
