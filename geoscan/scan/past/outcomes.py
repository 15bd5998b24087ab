"""A record's readings as outcomes: one for each step, or one for the whole record."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from geoscan.core.cluster import Cluster
from geoscan.core.source import Source
from geoscan.errors import HistoryError
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models.endemic import Endemic
from geoscan.models.endemic.reports import Reports
from geoscan.models.pace import Pace
from geoscan.scan.boxes.families import Side
from geoscan.scan.options import Options
from geoscan.scan.outcome import Outcome
from geoscan.scan.past.calibration import ANCHOR, Empirical
from geoscan.scan.past.notices import Notices
from geoscan.scan.past.watch import Excess, Reading, Watch
from geoscan.scan.past.zones import Zones
from geoscan.scan.search import Search

#: A forecast is a known mean, so the rate is 1 and no total is conditioned on.
AS_FORECAST = Statistic(Kind.POISSON, 0.0, 1.0)


def scan_past(data: Source, model: Endemic, zones: Zones, time: Side, options: Options) -> Outcome:
    """Judge each step against those before it. A prospective outcome holds them all."""
    pace = Pace(zones.domain.steps_per_year)
    # Over the whole record, alpha is shared among the steps.
    looks = 1 if options.prospective else max(1, time.length - pace.history)
    alpha = -math.expm1(math.log1p(-options.alpha) / looks)
    watch = Watch(model, zones, time, options, alpha)
    reports = model.reports(data, zones.domain, options.prospective)
    readings = [each for step in reports if (each := watch.take(*step))]
    if not readings:
        raise HistoryError(
            f"Endemic needs {pace.history} steps of history before the first that it judges, and "
            f"the record has {watch.seen} with data. Add {max(pace.history + 1 - watch.seen, 1)} "
            "or more, or use Permutation() (--model permutation) until there are enough."
        )
    calibrations = {r.step: Empirical(r.curve, alpha, looks, options.prospective) for r in readings}
    notices = Notices(
        readings, watch.changes, zones.domain, alpha if options.prospective else ANCHOR
    )
    baseline = watch.forecaster.baseline(reports.people)

    def outcome(best: Reading, among: Sequence[Reading]) -> Outcome:
        seasons = "yes" if pace.per_year and best.step >= pace.per_year else "no"
        return Outcome(
            blocks=[
                _counted(each, reports) for each in _Alerts(among, calibrations, zones, options)
            ],
            model=model.name,
            statistic=AS_FORECAST,
            baseline=None,
            calibration=calibrations[best.step],
            n_candidates=len(zones) * len(pace.durations) * looks,
            best_score=best.score,
            details={"calibration": "past scores", "season_learnt": seasons, "checks": "{}"},
            warnings=notices.at(best.step),
        )

    if not options.prospective:
        whole = outcome(min(readings, key=lambda r: r.curve.p_value(r.score)), readings)
        said = *(text for _, text in sorted(notices.of_level)), *notices.of_rate(stepwise=False)
        return dataclasses.replace(whole, baseline=baseline, warnings=said)
    steps = {reading.step: outcome(reading, [reading]) for reading in readings}
    last = steps[readings[-1].step]
    if time.length - 1 not in steps:
        warning = "The last step has no data, so nothing was tested."
        last = dataclasses.replace(last, blocks=[], best_score=math.nan, warnings=(warning,))
    said = *last.warnings, *notices.of_rate(stepwise=True)
    return dataclasses.replace(last, baseline=baseline, steps=steps, warnings=said)


def _counted(cluster: Cluster, reports: Reports) -> Cluster:
    """Add a cluster's cases, as reported, and those of the rest of the map in its steps."""
    footprint, forecast = cluster.footprint, cluster.forecast
    assert forecast is not None
    cases = np.where(forecast > 0, reports.counts(footprint.start[0], footprint.stop[0]), 0)
    inside = np.ix_(np.arange(len(forecast)), *footprint.cells[1:])
    observed, expected = float(cases[inside].sum()), float(forecast[inside].sum())
    outside = float(cases.sum()) - observed, float(forecast.sum()) - expected
    return dataclasses.replace(
        cluster,
        n_cells=int(np.count_nonzero(forecast[inside])),
        observed=observed,
        expected=expected,
        outside=outside if footprint.size < forecast.size else cluster.outside,
    )


class _Alerts(Search[Excess]):
    """The candidates are what stood out in some steps. An outbreak that went on is one cluster.

    Each step has a threshold of its own, so a candidate scores by how far it lies above that.
    """

    def __init__(
        self,
        readings: Sequence[Reading],
        calibrations: dict[int, Empirical],
        zones: Zones,
        options: Options,
    ) -> None:
        super().__init__(options, 0.0)
        self._calibrations, self._zones, self._taken = calibrations, zones, list[Excess]()
        found = [(each, reading.curve) for reading in readings for each in reading.found]
        if not options.prospective:
            found.sort(key=lambda pair: (pair[1].p_value(pair[0].search_score), -abs(pair[0].z)))
        self._waiting = (each for each, _ in found)
        self._alerts = [each for each, c in found if each.search_score > c.threshold(ANCHOR)]

    def best(self, floor: float) -> tuple[float, Excess] | None:
        if (lead := next(filter(self._clear, self._waiting), None)) is None:
            return None
        return lead.search_score - self._calibrations[lead.stop - 1].critical_value, lead

    def refine(self, lead: Excess, search_score: float) -> Cluster:
        self._latest = self._lengthened(lead)
        return self._calibrations[lead.stop - 1].judged(self._latest.cluster(self._zones))

    def take(self, cluster: Cluster) -> None:
        self._taken.append(self._latest)

    def _clear(self, excess: Excess) -> bool:
        return not any(excess.shared(other, 0) for other in self._taken)

    def _lengthened(self, own: Excess) -> Excess:
        """Add the steps of the alerts that touch one, in its direction and most of its places."""
        longest = self.options.max_size[0] if self.options.max_size else math.inf
        for other in self._alerts:
            beyond = other.start < own.start or other.stop > own.stop
            if beyond and 2 * own.shared(other, 1) > len(own.members) and other.z * own.z > 0:
                before = other.cells[:, : max(0, own.start - other.start)]
                after = other.cells[:, own.stop - other.start :]
                cells = np.concatenate([before, own.cells, after], 1)
                longer = dataclasses.replace(own, start=min(own.start, other.start), cells=cells)
                observed, expected = longer.sums - own.sums
                with np.errstate(invalid="ignore"):  # steps with no report add nothing
                    excess = abs(observed - expected) / expected
                strong = excess >= abs(np.divide(*own.sums) - 1) / 4
                strong &= self.options.admits(*longer.sums)
                if strong and cells.shape[1] <= longest and self._clear(longer):
                    return self._lengthened(longer)
        return own
