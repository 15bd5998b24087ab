"""Measurements with Gaussian noise."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from geoscan.core.baseline import Baseline
from geoscan.core.cluster import Cluster
from geoscan.core.domain import Domain
from geoscan.core.field import Evidence, Field
from geoscan.core.source import Floats, Mask, Source
from geoscan.core.validation import is_number
from geoscan.errors import HistoryError, InputError, unknown_choice
from geoscan.kernels.spec import Statistic
from geoscan.models.base import Model, setting
from geoscan.models.context import Context, PerCell
from geoscan.models.diagnostics import FEWEST_CELLS
from geoscan.models.gaussian.censoring import censored_cells
from geoscan.models.gaussian.covariance.components import autoregressive
from geoscan.models.gaussian.evenness import UNEVEN, misfit, plainly_local
from geoscan.models.gaussian.lasting import Anchor
from geoscan.models.gaussian.local import FEWEST_STEPS, LocalNoise, obstacle
from geoscan.models.gaussian.measurements import by_area, measured
from geoscan.models.gaussian.shared import SharedNoise
from geoscan.models.gaussian.white import CHOICE_LEVEL, WhiteNoise, passes_as_white
from geoscan.models.sample import Sample
from geoscan.models.world import World

CORRELATIONS = ("auto", "local", "shared", "none")
CORRELATION_HELP = "auto, local, shared, none, or lag-1 values such as time=0.3,lat=0.5."
#: With this many steps outside a reference for each within it, their sum has a fifth more variance
#: than independent steps give, which a scan's level withstands.
MOST_OUTSIDE = 0.2

ANOMALIES = "Scan da.blockscan.anomalies() (--anomalies)."
DETRENDED = "Scan da.blockscan.anomalies(trend=True) (--anomalies --trend)."
LOCAL = "Use correlation='local' (--correlation local)."
ROBUST = "Use geoscan.Robust() (--model robust)."


@dataclass(frozen=True, eq=False)
class Gaussian(Model):
    """Gaussian noise, with the mean shifted inside a block.

    Parameters
    ----------
    mean, sigma : float, array_like or str, optional
        Scalars or a value for each cell. None estimates one value for all cells.
    correlation : str or mapping, default "auto"
        ``"local"`` judges each box by the variance and autocorrelation of its own window of the
        map: is this more than this place does by itself? ``"shared"`` fits one correlation to the
        whole field: where is the field most coherent? ``"auto"`` takes the simplest of independent
        cells, shared and local noise that the data does not contradict. ``"none"`` declares the
        cells independent, and a mapping such as ``{"time": 0.3}`` gives the lag-1 correlation of
        AR(1) noise along each dim.
    reference : slice or (start, end), optional
        A period free of signals, as ``(start, end)`` or a slice of time labels, from which a
        shared correlation is estimated. Local noise takes the whole record, and also seeks a
        lasting change from that period.

    Examples
    --------
    >>> import geoscan, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> series = rng.normal(10, 2, 200)
    >>> series[50:60] += 10
    >>> blocks = geoscan.identify(series, geoscan.Gaussian(mean=10, sigma=2))
    >>> int(blocks.dim_0_start[0]), int(blocks.dim_0_end[0])
    (50, 59)
    """

    name: ClassVar[str] = "gaussian"
    assumes: ClassVar[str] = "values follow a Gaussian distribution about their mean"

    mean: PerCell = setting(
        None, "the known mean, a variable or a number.  [default: estimated]", per_cell=True
    )
    sigma: PerCell = setting(
        None, "the known standard deviation, likewise.  [default: estimated]", per_cell=True
    )
    correlation: Any = setting("auto", CORRELATION_HELP, by_dim=True, plain="none")
    reference: Any = setting(None, timed="period", plain=None)

    def __post_init__(self) -> None:
        check_correlation(self.correlation)
        if self.reference is not None and self.correlation not in ("auto", "shared"):
            raise InputError(
                "A reference period serves to estimate a shared correlation. "
                "Use correlation='auto', or drop the reference."
            )

    def fit(self, data: Source, context: Context) -> Field:
        """See ``Model.fit``."""
        return self.fit_with(data, context, ROBUST)

    def fit_with(self, data: Source, context: Context, for_tails: str) -> Field:
        """Choose the noise, fit it and check it. ``for_tails`` is the remedy for heavy tails."""
        domain, auto = context.domain, self.correlation == "auto"
        field, trimmed = self._independent(data, context)
        remedies = self._remedies(domain, for_tails)
        origin = domain.standardisation
        censored = censored_cells(origin.edges if origin else {}, domain.shape)
        anchor = Anchor.of(domain, self.mean is not None, self.reference)
        local = functools.partial(_local, field, context, remedies, censored, anchor)
        if self.correlation == "local":
            return local("It was asked for.")
        may_be_local = auto and not obstacle(domain)
        # Steps outside a climatology's reference share the error of its level.
        outside = domain.shape[0] - len(origin.fitted) if origin and origin.n_fitted else 0
        unsure = origin and outside > MOST_OUTSIDE * origin.n_fitted
        if may_be_local and censored.any():
            return local("Some values rest on a floor or a ceiling.")
        if may_be_local and unsure:
            return local("Much of the record lies outside the reference of its climatology.")
        sample = Sample.of(trimmed, context)
        quiet = sample if self.reference is None else self._quiet(trimmed, context)
        if may_be_local and (why := plainly_local(quiet)):
            return local(why)
        noise, boxes = self._noise(trimmed, quiet, context)
        if may_be_local:
            del remedies["evenness"]
            if why := _contradiction(noise, trimmed if quiet is sample else None, quiet, boxes):
                return local(why)
        if trimmed is field:
            checked = noise.check(noise.serve(field, domain), sample, remedies, boxes)
        else:  # the checks must see the outliers
            checked = noise.check(noise.serve(field, domain), Sample.of(field, context), remedies)
        failed = checked.failed.keys()
        if may_be_local and not failed & {"level", "season"}:
            if "spread" in failed:
                return local("Some cells or steps vary more than others.")
            if "tails" in failed and isinstance(noise, SharedNoise):
                return local("The noise is correlated, and not Gaussian.")
        if self.sigma is None and not isinstance(self.correlation, Mapping):
            checked = noise.without_signals(checked, sample, boxes)
        checked.details["noise_reason"] = self._reason(checked.details["noise"], domain)
        if auto and self.sigma is None:
            checked = by_area(checked, context)
        return _with_one_step(checked)

    @classmethod
    def restore(
        cls, data: Source, baseline: Baseline, statistic: Statistic, context: Context
    ) -> Evidence:
        """See ``Model.restore``."""
        evidence = Evidence.of(data, baseline, statistic)
        return LocalNoise.restore(evidence, context) if "calm" in baseline.notes else evidence

    def world(self, data: Source, context: Context) -> World:
        """See ``Model.world``. Estimated noise is drawn as the replicates are."""
        domain, plain = context.domain, self._independent(data, context)[0]
        given = plain.details["estimated_sigma"] if self.sigma is None else self.sigma
        sigma = context.per_cell(given).read(0, domain.shape[0])
        if self.correlation not in ("auto", "local", "shared"):
            lag_one = self.correlation if isinstance(self.correlation, Mapping) else {}
            mean = self.fit(data, context).means()
            return World(
                mean,
                lambda rng, mean: mean + sigma * autoregressive(rng, domain, lag_one),
                float(sigma[~np.isnan(mean)].mean()),
                shifts=True,
            )
        field = self.fit(
            data, dataclasses.replace(context, domain=dataclasses.replace(domain, area=None))
        )
        mean, noise = field.means(), field.null
        if local := isinstance(noise, LocalNoise):
            sigma = sigma * noise.std

        def draw(rng: np.random.Generator, mean: Floats) -> Floats:
            lane = [v[:, 0] / np.sqrt(np.where(m > 0, m, 1)) for v, m in noise.draw(rng)]
            return mean + sigma * np.concatenate(lane).reshape(domain.shape)

        held = {"correlation": "local", "reference": None} if local else {}
        return World(mean, draw, float(sigma[~np.isnan(mean)].mean()), True, held, estimated=True)

    def _independent(self, data: Source, context: Context) -> tuple[Field, Field]:
        white = functools.partial(WhiteNoise, studentised=self.sigma is None)
        robust = self.sigma is None or self.correlation in ("auto", "shared")
        return measured(data, context, self.mean, self.sigma, white, robust)

    def _quiet(self, field: Field, context: Context) -> Sample:
        sample = Sample.of(field, context, self.reference)
        if sample.field.mass.n_valid < FEWEST_CELLS:
            raise InputError(
                f"The reference period holds {sample.field.mass.n_valid} values, too few to "
                "estimate a correlation. Give a longer one."
            )
        return sample

    def _noise(
        self, field: Field, sample: Sample, context: Context
    ) -> tuple[WhiteNoise, list[Cluster]]:
        """White or shared noise, and the boxes that were set aside as signals to estimate it."""
        domain, white = context.domain, WhiteNoise(field.mass, field.statistic, self.sigma is None)
        stated = self.correlation if isinstance(self.correlation, Mapping) else ()
        if not domain.regular and (self.correlation == "shared" or domain.dims[-1] in stated):
            raise InputError(
                "Places have no axis to share a correlation along. "
                "Use correlation='auto' (--correlation auto)."
            )
        if isinstance(self.correlation, Mapping):
            return SharedNoise.known(white, self.correlation, sample, domain), []
        if sample.field.mass.n_valid < FEWEST_CELLS:
            return white, []
        if self.correlation == "none" or not domain.regular:
            return white, white.signals(sample) if self.sigma is None else []
        return SharedNoise.fit(white, sample, domain, signal_free=self.reference is not None)

    def _remedies(self, domain: Domain, for_tails: str) -> dict[str, str]:
        """For each check that applies, a step that the user has not taken yet."""
        if self.correlation != "auto" and not obstacle(domain):
            uneven = LOCAL
        elif domain.has_time:
            uneven = f"Scan a record of {FEWEST_STEPS} steps or more, or each region by itself."
        else:
            uneven = (
                "Scan each region by itself, or divide each cell by its own standard deviation."
            )
        remedies = {"tails": for_tails, "trend": DETRENDED, "evenness": uneven}
        if domain.of_anomalies:
            apart = "Scan each season, or each unlike part of the record, by itself."
            refit = "Take the anomalies with season='auto' and no reference (--season auto)."
            remedies |= {"level": refit, "season": refit, "spread": apart}
            remedies |= {"spread": uneven} if "local" in uneven else {}
        else:
            remedies |= dict.fromkeys(("level", "season", "spread"), ANOMALIES)
            remedies |= {} if domain.has_time else {"spread": uneven}
        if self.sigma is not None:
            remedies["sigma"] = "Leave sigma out (drop --sigma) to have it estimated."
        if self.correlation == "none":
            remedies["correlation"] = "Use correlation='auto' (--correlation auto)."
        elif not domain.regular:
            remedies["correlation"] = f"Scan a record of {FEWEST_STEPS} steps or more."
        return remedies

    def _reason(self, noise: object, domain: Domain) -> str:
        if self.correlation not in ("auto", "shared"):
            return "It was stated."
        if noise == "white":
            return "No correlation was fitted, as the data shows none that could be."
        if self.correlation == "shared":
            return "It was asked for."
        if why := obstacle(domain):
            return f"Neighbouring cells are correlated. The noise cannot be local, as {why}."
        return "Neighbouring cells are correlated, and no window varies more than the fit allows."


def _contradiction(
    noise: WhiteNoise, field: Field | None, sample: Sample, boxes: list[Cluster]
) -> str:
    """Say how the data contradicts noise that is alike everywhere; empty if it does not."""
    p_value, ratio = misfit(field, sample, boxes, noise.inflation)
    if p_value < CHOICE_LEVEL:
        return UNEVEN.format(ratio)
    if not (sample.domain.regular or passes_as_white(sample, sample.deviations(boxes))):
        return "Neighbouring places or steps are correlated."  # and no shared fit allows for it
    return ""


def _local(
    field: Field,
    context: Context,
    remedies: Mapping[str, str],
    censored: Mask,
    anchor: Anchor | None,
    why: str,
) -> Field:
    if reason := obstacle(context.domain, asked=True):
        raise (HistoryError if context.domain.has_time else InputError)(
            f"Local noise is estimated along time, and {reason}. "
            "Use correlation='auto' (--correlation auto)."
        )
    noise, field = LocalNoise.estimate(field, context, censored, anchor)
    field.details.update(correlation="local", noise="local", noise_reason=why)
    # The replicates share the record's levels, so those cannot raise a false alarm.
    # They share the error of a reference's cycle too, and a trend from it is what is sought.
    idle = ["level"]
    if anchor and anchor != Anchor():
        idle += ["trend", *["season"] * context.domain.of_anomalies]
    remedies = {name: text for name, text in remedies.items() if name not in idle}
    if "local" in remedies["spread"]:
        remedies["spread"] = "Scan each season by itself."
    return _with_one_step(noise.check(field, Sample.of(field, context), remedies))


def _with_one_step(field: Field) -> Field:
    """Let every warning name the same next step. Anomalies come first, as they may clear all."""
    failed = {name: each.remedy for name, each in field.failed.items()}
    steps = [step for step in (DETRENDED, ANOMALIES) if step in failed.values()]
    steps += [failed[name] for name in ("correlation", "evenness") if name in failed]
    diagnostics = (
        dataclasses.replace(each, remedy=steps[0]) if steps and each.name != "sigma" else each
        for each in field.diagnostics
    )
    return dataclasses.replace(field, diagnostics=tuple(diagnostics))


def check_correlation(correlation: Any) -> None:
    """Refuse a ``correlation`` argument of the wrong form."""
    if isinstance(correlation, Mapping):
        for dim, r in correlation.items():
            if not (is_number(r, -1) and r < 1):
                raise InputError(
                    f"The correlation along {dim}, {r!r}, must be a number between -1 and 1."
                )
    elif not isinstance(correlation, str):
        raise InputError(
            f"correlation={correlation!r} must be 'auto', 'local', 'shared', 'none' or "
            "the lag-1 correlation of each dim, such as {'time': 0.3}."
        )
    elif correlation not in CORRELATIONS:
        raise unknown_choice("correlation", correlation, CORRELATIONS)
