"""Critical values and p-values from simulated maxima."""

from __future__ import annotations

import abc
import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geoscan.core.cluster import Cluster
from geoscan.core.source import Floats
from geoscan.kernels.spec import LANES, Rule
from geoscan.scan import limits
from geoscan.scan.family import Family

#: Scores closer than this tie: far above the rounding of float64, and far below what moves a
#: p-value. Counts tie often, and a tie counts against the data.
TIE = 1e-7

#: From this many cells on, replicates take most of a long scan and are cut short. A Monte Carlo
#: test keeps its level with any number of them.
SHORTCUT_CELLS = 1 << 23
#: So many are left beyond the critical value, which costs little power (docs/performance.md).
SHORTCUT_ALARMS = 12
#: The fewest that do so at the usual alpha.
SHORTCUT_REPLICATES = round(SHORTCUT_ALARMS / 0.05) - 1
#: From this cost on, replicates take long enough to be worth running in stages, unless threads are
#: so many that all stages take no longer than one. The first leaves this many beyond the critical
#: value, so that even a scan that stops there gives a fair one.
STAGED_COST, STAGED_THREADS, STAGE_ALARMS = 1 << 19, 8, 6


class Calibration(abc.ABC):
    """How rare a score is: by Monte Carlo replicates, or by the record's own past."""

    #: The null's largest scores.
    maxima: Floats
    prospective: bool
    #: The long name of its p-values.
    name: ClassVar[str]

    @abc.abstractmethod
    def p_value(self, score: float) -> float:
        """The chance that a scan with no signal scores as much."""

    @property
    @abc.abstractmethod
    def critical_value(self) -> float:
        """A score is significant when it is above this."""

    @property
    def extra_names(self) -> tuple[str, ...]:
        """The keys of ``extras``."""
        return ("tail_p_value", "recurrence_interval")[: 1 + bool(self.prospective)]

    def extras(self, score: float) -> dict[str, float]:
        """The tail-fitted p-value and, if prospective, the steps between such false alarms."""
        p_value = self._far_p_value(score)
        return dict(zip(self.extra_names, (p_value, 1 / p_value), strict=False))

    def judged(self, cluster: Cluster) -> Cluster:
        """Give a cluster its p-values."""
        score = cluster.search_score
        return dataclasses.replace(
            cluster,
            p_value=self.p_value(score),
            significant=bool(score - TIE > self.critical_value),
            extra=self.extras(score),
        )

    def _far_p_value(self, score: float) -> float:
        return self.p_value(score)


@dataclass(frozen=True)
class MonteCarlo(Calibration):
    """The largest score of each null replicate."""

    name: ClassVar[str] = "Monte Carlo p-value, allowing for the search"

    maxima: Floats
    alpha: float
    prospective: bool = False

    def _far_p_value(self, score: float) -> float:
        beyond = len(self.maxima) and score - TIE > self.maxima.max()
        return min(self.p_value(score), self._tail(score)) if beyond else self.p_value(score)

    @functools.cached_property
    def _tail(self) -> Callable[[float], float]:
        return fit_tail(self.maxima)

    def p_value(self, score: float) -> float:
        """The Monte Carlo p-value; NaN without replicates."""
        if not len(self.maxima):
            return math.nan
        return (1 + int(np.count_nonzero(self.maxima >= score - TIE))) / (1 + len(self.maxima))

    @functools.cached_property
    def critical_value(self) -> float:
        """See ``Calibration.critical_value``."""
        n = len(self.maxima)
        if not n:
            return math.nan
        allowed = int(np.count_nonzero(np.arange(1, n + 1) / (n + 1) <= self.alpha))
        return float(np.sort(self.maxima)[n - allowed]) if allowed else math.inf


def fit_tail(maxima: Floats) -> Callable[[float], float]:
    """A score's p-value by an exponential tail, as Gumbel's is, fitted to the top tenth of maxima.

    A Gumbel fit to all of them overstates far p-values several times more. Too few or too
    tied replicates support no fit, and give 1.
    """
    count = len(maxima) // 10
    top = np.sort(maxima)[-count - 1 :]
    if len(maxima) < 99 or not np.isfinite(top[0]) or len(np.unique(top.round(5))) < 3:
        return lambda score: 1.0
    scale = float((top[1:] - top[0]).mean())
    return lambda score: max(count / len(maxima) * math.exp(-(score - top[0]) / scale), 1e-300)


class Calibrator:
    """Simulates a field's null over the same candidates and penalty as the data.

    A costly scan is simulated in stages. It stops once so many replicates have beaten the data that
    the rest could not make it significant (Besag and Clifford, 1991), which changes no verdict.
    A prospective scan runs them all, since its critical value is the threshold of an alert.
    """

    def __init__(self, family: Family) -> None:
        self._family = family
        options, cells = family.options, family.field.values.size
        n_sim, self.details = options.n_sim, dict[str, str | float | int]()
        enough = max(SHORTCUT_REPLICATES, math.ceil(SHORTCUT_ALARMS / options.alpha) - 1)
        self._stops = [n_sim]
        if options.shortcut and cells >= SHORTCUT_CELLS and n_sim > enough:
            self.details["shortcut"] = (
                f"{enough} replicates instead of {n_sim}, as the grid is very large"
            )
            self._stops = [n_sim := enough]
        elif options.shortcut and family.cost >= STAGED_COST and not options.prospective:
            first = LANES * math.ceil(max(STAGE_ALARMS / options.alpha, 128) / LANES)
            self._stops[:0] = [stop for stop in (first, 3 * first) if 2 * stop <= n_sim]
        rule = family.rule()
        if options.penalty == "balanced":
            groups = int(math.log(max(rule.max_mass / rule.min_mass, 1), 8)) + 1
            rule = dataclasses.replace(rule, offsets=(0.0,) * groups)
            # Draws of their own set the penalties, so that the level stays exact.
            pilot = self._simulate(rule, range(max(n_sim, SHORTCUT_REPLICATES)), stream=1)
            rule = dataclasses.replace(rule, offsets=_balanced(pilot))
        #: What scores the data.
        self.rule = rule
        self._maxima = np.empty(0)
        self.calibration = self._run_to(self._stops[0])

    def settle(self, best_score: float) -> float:
        """Run the stages that the data's best score needs; return what a score must now pass."""
        n_sim = self._stops[-1]
        for stop in self._stops[1:]:
            calibration = self.calibration
            done = len(calibration.maxima)
            if (
                calibration.p_value(best_score) * (1 + done)
                > calibration.alpha * (1 + n_sim) + 1e-6
            ):
                self.details["shortcut"] = (
                    f"{done} replicates instead of {n_sim}, as nothing could be significant"
                )
                break
            self.calibration = self._run_to(stop)
        return self.calibration.critical_value + TIE

    def _run_to(self, stop: int) -> MonteCarlo:
        options, done = self._family.options, len(self._maxima)
        if done < stop:
            # Many workers take no longer over all stages than over one.
            many = options.mapper or limits.thread_count(options.threads) > STAGED_THREADS
            draws = range(done, self._stops[-1] if many else stop)
            fresh = self._simulate(self.rule, draws, stream=0).max(axis=1)
            self._maxima = np.concatenate([self._maxima, fresh])
        return MonteCarlo(self._maxima[:stop], options.alpha, options.prospective)

    def _simulate(self, rule: Rule, draws: range, stream: int) -> Floats:
        rule = dataclasses.replace(rule, statistic=self._family.field.null.statistic)
        return self._family.simulate(rule, draws, stream)


def _balanced(pilot: Floats) -> tuple[float, ...]:
    """The same high quantile of each group's largest z, smoothed over the ranks around it."""
    ranked = np.sort(np.maximum(pilot, 0), axis=0)[::-1]
    return tuple(ranked[: max(len(pilot) // 40, 1)].mean(axis=0).tolist())
