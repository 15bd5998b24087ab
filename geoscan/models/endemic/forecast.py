"""The counts that the coming steps should hold: a total, shared out among the places."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from geoscan.core.source import Floats, Mask
from geoscan.models.endemic.reports import Late
from geoscan.models.pace import Pace

#: Enough for a winter peak that is sharper than a sine. More could fit one outbreak as a season.
HARMONICS = 3
#: Totals this many standard deviations above the curve are weighted down, as Farrington's are.
OUTLYING = 2.5
#: A squared coefficient of variation. It keeps busy steps from outweighing all the quiet ones.
USUAL_OVERDISPERSION = 0.1
#: The recent level, and a place's recent share, count for half once they rest on this many cases.
#: Fewer would follow noise; more would lag a real change. Shares are many, so they need more.
LEVEL_CASES = 10.0
SHARE_CASES = 30.0


class Outlook(NamedTuple):
    """A cell expects its step's rate times its place's risk times its exposure."""

    rates: Floats
    risks: Floats
    #: How many cases each place's risk rests on.
    evidence: Floats


class Forecast:
    """Learns from one step after another. Exposure is the population, and 0 at a gap."""

    def __init__(self, pace: Pace, steps: int, places: int, horizon: int) -> None:
        self._pace, self._horizon = pace, horizon
        self._curve = _Curve(pace, steps + max(horizon, pace.lasting))
        self._shares = _Shares(pace, places)

    def outlook(self) -> Outlook:
        """What the next ``horizon`` steps should hold."""
        return Outlook(self._curve.ahead(self._horizon), self._shares.risks, self._shares.evidence)

    def long_range(self) -> Outlook:
        """What the next ``pace.lasting`` steps should hold, if the last weeks were chance."""
        rates = self._curve.ahead(self._pace.lasting, levelled=not self._curve.seasoned)
        return Outlook(rates, self._shares.lasting, self._shares.evidence)

    def usual(self) -> Outlook:
        """The season and trend of every step so far, and each place's long-run level."""
        return Outlook(self._curve.so_far(), self._shares.lasting, self._shares.evidence)

    def learn(self, counts: Floats, exposure: Floats, late: Late | None) -> None:
        """Take in the next step. A place's share is that of the reports, whenever they come."""
        covered, total = float(self._shares.risks @ exposure), float(counts.sum())
        if late:
            self._curve.revise(late.counts.sum(axis=1), late.gain)
            counts = np.maximum(counts + late.counts.sum(axis=0), 0) * (exposure > 0)
        self._curve.learn(total, covered)
        if covered:
            self._shares.learn(counts, exposure, covered)

    def shift(self, counts: Floats, exposure: Floats, changed: Mask) -> None:
        """Learn the latest steps, (steps, places), again, as a new level of some places."""
        self._shares.restart(counts, exposure, changed)
        self._curve.shift(counts.sum(axis=1), exposure @ self._shares.risks)


class _Curve:
    """A log-linear regression of the totals on trend, season and weekday, fitted as steps come."""

    def __init__(self, pace: Pace, steps: int) -> None:
        self._pace, self._memory = pace, round(12 * pace.year)
        self._terms, self._ridge = _terms(pace, steps)
        self._totals, self._covered = np.zeros(steps), np.zeros(steps)
        self._fitted = np.zeros(len(self._ridge))
        self._overdispersion = USUAL_OVERDISPERSION
        self._known = self._seen = 0

    def so_far(self) -> Floats:
        return self._rates(slice(self._known))

    @property
    def seasoned(self) -> bool:
        """Whether it has seen each season twice, and so can tell it from a trend."""
        return self._seen >= 2 * (self._pace.per_year or self._pace.year)

    def ahead(self, horizon: int, levelled: bool = True) -> Floats:
        """The curve, raised or lowered by as much as the last few weeks lay off it."""
        rates = self._rates(slice(self._known, self._known + horizon))
        if not levelled:
            return rates
        half_life = 4 * self._pace.week
        recent = slice(max(0, self._known - round(10 * half_life)), self._known)
        means = self._rates(recent) * self._covered[recent]
        weights = _fading(len(means), half_life) / (1 + USUAL_OVERDISPERSION * means)
        level = (weights @ self._totals[recent] + LEVEL_CASES) / (weights @ means + LEVEL_CASES)
        return np.asarray(level * rates)

    def learn(self, total: float, covered: float) -> None:
        self._totals[self._known], self._covered[self._known] = total, covered
        self._known += 1
        if not covered:
            return
        if not self._seen:
            self._fitted[0] = math.log((total + 0.5) / covered)
        self._seen += 1
        # A long record's curve hardly moves from one step to the next.
        if self._seen % (1 + min(self._known, self._memory) // 700) == 0:
            self._refit(2)

    def revise(self, totals: Floats, gain: Floats) -> None:
        """Add late reports to the latest steps, of which more is now known."""
        latest = slice(self._known - len(totals), self._known)
        self._totals[latest] += totals
        self._covered[latest] *= gain

    def shift(self, totals: Floats, covered: Floats) -> None:
        """Replace the latest steps, and give them and all later ones a level of their own."""
        latest = slice(self._known - len(totals), self._known)
        self._totals[latest], self._covered[latest] = totals, covered
        jump = math.log((totals.sum() + 0.5) / (self._rates(latest) @ covered + 0.5))
        since = np.arange(len(self._terms)) >= latest.start
        self._terms = np.column_stack([self._terms, since])
        self._ridge, self._fitted = np.append(self._ridge, 1e-3), np.append(self._fitted, jump)
        self._refit(8)

    def _refit(self, rounds: int) -> None:
        for _ in range(rounds):
            self._improve(slice(max(0, self._known - self._memory), self._known))

    def _rates(self, steps: slice) -> Floats:
        return np.asarray(np.exp(np.clip(self._terms[steps] @ self._fitted, -40, 40)))

    def _improve(self, steps: slice) -> None:
        """Take one scoring step of a negative binomial fit."""
        terms, covered = self._terms[steps], self._covered[steps]
        means = self._rates(steps) * covered
        # Half a case in all keeps the level finite where there has been none.
        excess = self._totals[steps] + 0.5 * covered / max(covered.sum(), 1e-300) - means
        inflation = 1 + self._overdispersion * means
        residuals = excess / np.sqrt(means * inflation + 1e-12)
        weights = _fading(len(means), 3 * self._pace.year) / np.fmax(residuals / OUTLYING, 1) ** 2
        moments = weights / inflation**2
        surplus = moments @ (excess**2 - means) / (moments @ means**2 + 1e-12)
        self._overdispersion = min(max(float(surplus), 1e-3), 10.0)
        weights /= 1 + self._overdispersion * means
        information = (terms.T * (weights * means)) @ terms + np.diag(self._ridge)
        slope = terms.T @ (weights * excess) - self._ridge * self._fitted
        change = np.linalg.solve(information, slope)
        self._fitted += change / max(1.0, float(np.abs(terms @ change).max()))


def _terms(pace: Pace, steps: int) -> tuple[Floats, Floats]:
    """The regression's columns, and the precision with which each coefficient is held near 0."""
    time = np.arange(steps, dtype=np.float64)
    columns = [(np.ones(steps), 1e-6), (time / pace.year, 30.0)]
    for period in (pace.per_year or 0, pace.per_day):
        for order in range(1, min(HARMONICS, int((period + 0.1) / 2)) + 1):
            angles = 2 * np.pi * order / period * time
            columns += [(np.cos(angles), order**2), (np.sin(angles), order**2)]
    if pace.per_day:
        columns += [(1.0 * (time // pace.per_day % 7 == day), 0.5) for day in range(7)]
    terms, ridge = zip(*columns, strict=True)
    return np.column_stack(terms), np.array(ridge, dtype=np.float64)


def _fading(steps: int, half_life: float) -> Floats:
    return np.asarray(0.5 ** (np.arange(steps - 1, -1, -1) / half_life))


class _Shares:
    """Each place's risk beside the others', over the last years and over the last weeks."""

    def __init__(self, pace: Pace, places: int) -> None:
        self._kept = 0.5 ** (1 / np.array([[2 * pace.year], [6 * pace.week]]))
        self._cases, self._due = np.zeros((2, places)), np.zeros((2, places))
        self._sizes = np.zeros(places)
        self.risks, self.lasting, self.evidence = (np.ones(places) for _ in range(3))

    def learn(self, counts: Floats, exposure: Floats, covered: float) -> None:
        total = counts.sum()
        weight = 1 / (1 + USUAL_OVERDISPERSION * total / np.count_nonzero(exposure))
        self._cases = self._kept * self._cases + weight * counts
        self._due = self._kept * self._due + weight * total / covered * exposure
        self._sizes = np.where(exposure > 0, exposure, self._sizes)
        self._estimate()

    def restart(self, counts: Floats, exposure: Floats, changed: Mask) -> None:
        """Know the changed places by the latest steps alone. The others keep their proportions."""
        cases, due, before = self._cases[0], self._due[0], self.lasting * self._sizes
        self._cases, self._due = np.zeros((2, *self._cases.shape))
        for step, people in zip(counts, exposure, strict=True):
            if covered := float(self.risks @ people):
                self.learn(step, people, covered)
        if share := before[~changed].sum():
            gain = (self.lasting * self._sizes)[~changed].sum() / share
            self._cases[0, ~changed], self._due[0, ~changed] = cases[~changed], due[~changed] / gain
            self._estimate()

    def _estimate(self) -> None:
        (cases, lately), (due, due_lately) = self._cases, self._due
        # The more the places are seen to differ, the less each is drawn towards the average.
        variation = (((cases - due) ** 2 - cases).sum() + 1) / (due @ due + 1)
        prior = 1 / min(max(float(variation), 0.05), 20.0)
        self.evidence = cases + prior
        self.lasting = self._levelled(self.evidence / (due + prior))
        recent = (lately + SHARE_CASES) / (due_lately * self.lasting + SHARE_CASES)
        self.risks = self._levelled(self.lasting * recent)

    def _levelled(self, risks: Floats) -> Floats:
        return np.asarray(risks * (self._sizes.sum() / (risks @ self._sizes)))
