"""Which years a step is judged against, and what is learnt from them once a year."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.api.anomalies import is_climatology
from geoscan.climatology.steps import reference_steps
from geoscan.coords.time import dates
from geoscan.coords.wording import count_text, label_text
from geoscan.core.source import Mask
from geoscan.errors import HistoryError, InputError

#: The span of a climate normal. It is also the past that sets the threshold of a fixed climatology.
NORMAL_YEARS = 30
#: The WMO's guidelines on normals (No. 1203) find that ten years predict about as well as thirty.
ENOUGH_YEARS = 10
#: Fewer years do not tell a season from its weather, and fewer steps give no standard deviation.
FEWEST_YEARS, FEWEST_STEPS = 3, 25
LATEST = re.compile(r"(\d+)[Yy]")


@dataclass(frozen=True)
class Reference:
    """The latest ``years``, or else a ``period``; with neither, a stored climatology."""

    years: int | None = None
    period: tuple[Any, Any] | None = None

    @classmethod
    def of(cls, given: object) -> Reference:
        """Read the ``reference`` among the keywords of anomalies."""
        if isinstance(given, str) and (match := LATEST.fullmatch(given)):
            if int(match[1]) < FEWEST_YEARS:
                raise InputError(f"reference={given!r} is too short. Give {FEWEST_YEARS}Y or more.")
            return cls(years=int(match[1]))
        if not isinstance(given, tuple) or len(given) != 2 or given[1] is None:
            raise InputError(
                f"reference={given!r} must be the latest years, such as '30Y'; a period that has "
                "ended, such as ('1991', '2020'); or a climatology."
            )
        return cls(period=given)

    def fitted(self, labels: NDArray[Any]) -> slice:
        """Return where the fixed period lies in some sorted dates; nowhere if there is none."""
        if self.period is None:
            return slice(0, 0)
        try:
            return reference_steps(self.period, "time", labels)
        except InputError as error:
            raise HistoryError(str(error)) from error

    def past(self, labels: NDArray[Any], year: int, recurrence: float) -> slice:
        """Return the steps that set the threshold of a year, if they are enough."""
        years, span = years_of(labels), self.years or NORMAL_YEARS
        start, stop = np.searchsorted(years, [year - span, year]).tolist()
        stop = max(stop, self.fitted(labels).stop)
        least = min(self.years, ENOUGH_YEARS) if self.years else FEWEST_YEARS
        seen, steps = len(np.unique(years[start:stop])), max(FEWEST_STEPS, int(np.ceil(recurrence)))
        if seen >= least and stop - start >= steps:
            return slice(start, stop)
        remedy = "Add earlier years" + ", or name fewer" * (FEWEST_YEARS <= seen < least)
        if seen >= least:
            remedy = f"Lower recurrence to {stop - start:,}" * (stop - start >= FEWEST_STEPS)
            remedy = f"{remedy}, or add" if remedy else "Add"
            remedy += " earlier years" if seen < span else " years to the reference"
        raise HistoryError(
            f"Steps of {year} are kept but not judged. The threshold needs {least} years before "
            f"{year}, with at least {steps:,} steps, and the record has "
            f"{count_text(seen, 'year')} with {count_text(stop - start, 'step')}. {remedy}."
        )

    def lacks_years(self, labels: NDArray[Any]) -> bool:
        """Whether the steps that were fitted lie in fewer years than were named."""
        years, named = np.unique(years_of(labels)), self.years or 0
        if self.period is not None:
            first, last = (re.match(r"\d{4}", str(end)) for end in self.period)
            named = int(last[0] if last else years[-1]) - int(first[0] if first else years[0]) + 1
        return len(years) < named

    def unfinished(self, label: Any) -> str:
        """Word why a step that is not after the period cannot be judged."""
        assert self.period is not None
        return (
            f"Steps up to {label_text(label)} are kept but not judged, as the reference runs to "
            f"{label_text(self.period[1])}. Judging starts after that; to start sooner, take the "
            "latest years, with reference='30Y' (--reference 30Y)."
        )

    def needed(self, labels: NDArray[Any], year: int) -> Mask:
        """Return the steps that this year, the one before or a later one may be judged by."""
        years = years_of(labels)
        before = years[years < year].max(initial=years[0])  # a mistyped year must not drop any
        needed: Mask = years >= before - (self.years or NORMAL_YEARS)
        needed[self.fitted(labels)] = True
        return needed


def years_of(labels: NDArray[Any]) -> NDArray[np.int64]:
    """Return the year of each date."""
    return dates.month_numbers(labels) // 12 + 1970


def as_keywords(anomalies: Any) -> Any:
    """Put each way to name a reference as the keywords of anomalies."""
    if isinstance(anomalies, str) and LATEST.fullmatch(anomalies):
        return {"reference": anomalies}
    if is_climatology(anomalies):
        return {"climatology": anomalies}
    if not isinstance(anomalies, Mapping):
        return anomalies
    keywords, given = dict(anomalies), anomalies.get("reference")
    if is_climatology(given):
        keywords["climatology"] = keywords.pop("reference")
    elif isinstance(given, slice | list):
        keywords["reference"] = (given.start, given.stop) if isinstance(given, slice) else (*given,)
    return keywords
