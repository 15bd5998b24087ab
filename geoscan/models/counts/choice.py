"""When counts need the negative binomial model: as advice, and as the choice of "auto"."""

from __future__ import annotations

import itertools
import math

import numpy as np

from geoscan.core.domain import Domain
from geoscan.core.field import Field
from geoscan.core.source import Source, derive
from geoscan.models.context import Context
from geoscan.models.counts.copula import MOST_CELLS, MOST_OUTBREAKS
from geoscan.models.sample import STRONG

#: From a year of months on, a record shows each place's usual share and how its counts vary.
STEPS_TO_LEARN = 12


def suits_negative_binomial(domain: Domain) -> bool:
    """Whether a record is long enough for that model to be the better, and small enough for it."""
    steps, cells = domain.shape[0], math.prod(domain.shape)
    return domain.has_time and steps >= STEPS_TO_LEARN and cells <= MOST_CELLS


def remedy(domain: Domain, otherwise: str, *dropped: str) -> str:
    """Name the model that assumes least, if the record suits it, and the flags that it lacks."""
    flags = "".join(f" without --{name}".replace("_", "-") for name in dropped)
    advice = (
        f"Use NegativeBinomial() (--model negative_binomial{flags}), but for a rise that most "
        "places share, which it does not see, backtest the Endemic model."
    )
    return advice if suits_negative_binomial(domain) else otherwise


def between_outbreaks(data: Source, field: Field, context: Context) -> Source | None:
    """The record with gaps at the steps of its plain clusters; None if there is nothing to decide.

    An outbreak rises and falls, and is no box, so what levelling leaves of it would pass for
    overdispersion. Half its length goes on either side too, while half of the record is left.
    """
    if not (field.failed.keys() - {"time_trend"} and suits_negative_binomial(context.domain)):
        return None
    steps = np.arange(data.shape[0])
    kept = np.ones(len(steps), dtype=np.bool_)
    for cluster in itertools.islice(context.explore(field, context.domain, STRONG), MOST_OUTBREAKS):
        start, stop = cluster.footprint.start[0], cluster.footprint.stop[0]
        for margin in (-(-(stop - start) // 2), 0):
            fewer = kept & ((steps < start - margin) | (steps >= stop + margin))
            if cluster.search_score > STRONG and 2 * fewer.sum() >= len(steps):
                kept = fewer
                break
    gaps = np.where(kept, 0, np.nan).reshape(-1, *[1] * (len(data.shape) - 1))
    return derive(np.add, data, Source.of(gaps, data.shape))


def rejected_by(field: Field, model: str) -> str:
    """Say in a sentence why the negative binomial model is to be taken; empty if it is not."""
    found = {
        "dispersion": "vary more than it allows",
        "correlation": "go together in time or between neighbours",
        "season": "have seasons that it lacks",
    }
    faults = " and ".join([text for name, text in found.items() if name in field.failed][:2])
    return faults and (
        f"The negative binomial model was chosen over {model}, as the counts {faults}. Each place "
        "is judged against its usual share of each step's cases."
    )
