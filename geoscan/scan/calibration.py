"""Critical values and p-values from simulated maxima."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoscan.fields.source import Floats
from geoscan.kernels.spec import Rule
from geoscan.scan.family import Family

#: Scores closer than this tie. Counts tie often, and a tie counts against the data.
TIE = 1e-7

#: From this many cells on, replicates are cut to the fewest that leave this many beyond the
#: critical value. A Monte Carlo test keeps its level with any number of replicates.
SHORTCUT_CELLS = 1 << 23
SHORTCUT_ALARMS = 12
SHORTCUT_REPLICATES = 239


@dataclass(frozen=True)
class Calibration:
    """The rule that scores the data, and the largest score of each null replicate."""

    rule: Rule
    maxima: Floats
    alpha: float
    prospective: bool = False
    details: dict[str, str | float | int] = dataclasses.field(default_factory=dict)

    @property
    def extra_names(self) -> tuple[str, ...]:
        """The keys of ``extras``."""
        return ("tail_p_value", "recurrence_interval")[: 1 + bool(self.prospective)]

    def extras(self, score: float) -> dict[str, float]:
        """The tail-fitted p-value and, if prospective, the steps between such false alarms."""
        p_value = self.p_value(score)
        if len(self.maxima) and score - TIE > self.maxima.max():
            p_value = min(p_value, self._tail(score))
        return dict(zip(self.extra_names, (p_value, 1 / p_value), strict=False))

    @functools.cached_property
    def _tail(self) -> Callable[[float], float]:
        return fit_tail(self.maxima)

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


def fit_tail(maxima: Floats) -> Callable[[float], float]:
    """A score's p-value by an exponential tail, a Gumbel law's, fitted to the top tenth of maxima.

    A Gumbel law fitted to all of them overstates far p-values several times more. Too few or too
    tied replicates support no fit, and give 1.
    """
    count = len(maxima) // 10
    top = np.sort(maxima)[-count - 1 :]
    if len(maxima) < 99 or not np.isfinite(top[0]) or len(np.unique(top.round(5))) < 3:
        return lambda score: 1.0
    scale = float((top[1:] - top[0]).mean())
    return lambda score: max(count / len(maxima) * math.exp(-(score - top[0]) / scale), 1e-300)


def calibrate(family: Family) -> Calibration:
    """Simulate the field's null over the same candidates and penalty as the data."""
    field, options = family.field, family.options
    n_sim, details = options.n_sim, dict[str, str | float | int]()
    enough = max(SHORTCUT_REPLICATES, math.ceil(SHORTCUT_ALARMS / options.alpha) - 1)
    if options.shortcut and field.values.size >= SHORTCUT_CELLS and n_sim > enough:
        details["shortcut"] = f"{enough} replicates instead of {n_sim}, as the grid is very large"
        n_sim = enough

    def simulate(rule: Rule, count: int, stream: int) -> Floats:
        rule = dataclasses.replace(rule, statistic=field.null.statistic)
        return family.simulate(rule, count, stream)

    rule = family.rule()
    if options.penalty == "balanced":
        groups = int(math.log(max(rule.max_mass / rule.min_mass, 1), 8)) + 1
        rule = dataclasses.replace(rule, offsets=(0.0,) * groups)
        # Draws of their own set the penalties, so that the level stays exact.
        pilot = simulate(rule, max(n_sim, SHORTCUT_REPLICATES), stream=1)
        rule = dataclasses.replace(rule, offsets=_balanced(pilot))
    maxima = simulate(rule, n_sim, stream=0).max(axis=1) if n_sim else np.empty(0)
    return Calibration(rule, maxima, options.alpha, options.prospective, details)


def _balanced(pilot: Floats) -> tuple[float, ...]:
    """The same high quantile of each group's largest z, smoothed over the ranks around it."""
    ranked = np.sort(np.maximum(pilot, 0), axis=0)[::-1]
    return tuple(ranked[: max(len(pilot) // 40, 1)].mean(axis=0).tolist())
