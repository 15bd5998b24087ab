"""Fit a climatology to a record, and standardise an array by one."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr

from geoscan._version import __version__
from geoscan.climatology.amounts import Amounts
from geoscan.climatology.dataset import cells_of, from_dataset, to_dataset
from geoscan.climatology.distribution import choose_distribution
from geoscan.climatology.fitted import Climatology, contents
from geoscan.climatology.inverse import inverse_attrs
from geoscan.climatology.options import check_keywords
from geoscan.climatology.phases import Phases
from geoscan.climatology.regression import excess_variance, fit_regression
from geoscan.climatology.scores import Cellwise, source_of
from geoscan.climatology.seasons import basis_of, clock, cycles_of
from geoscan.climatology.steps import Sampling, TimeSteps, lacking, reference_steps
from geoscan.climatology.terms import MIN_FREEDOM
from geoscan.climatology.variance import fit_variance
from geoscan.coords.roles import VERTEX
from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.values.diagnostics import value_warnings
from geoscan.coords.values.running import running_total_warnings
from geoscan.coords.values.scores import ANOMALIES, TYPICAL
from geoscan.coords.values.units import converted, linear_map, same_units, units_attr
from geoscan.coords.wording import label_text, span_text
from geoscan.core.source import Floats
from geoscan.errors import AssumptionWarning, HistoryError, InputError

#: What says where the cells are or where the data came from. Anything else may describe values.
KEPT_ATTRS = frozenset({
    "cell_measures", "comment", "coordinates", "grid_mapping", "institution", "references",
    "source", "title",
})  # fmt: skip
KEPT_ENCODING = ("cell_measures", "coordinates", "grid_mapping")
#: The variance of a sum of scores, over that of white noise, which a scan's level withstands:
#: in its longest boxes, which are few, and in the longest left under a cap, which are many.
MAX_EXCESS, MAX_EXCESS_CAPPED = 1.2, 1.1


def anomalies(
    array: xr.DataArray,
    season: str | float | None = "auto",
    trend: bool = False,
    reference: slice | tuple[Any, Any] | None = None,
    spread: str | bool | None = "auto",
    transform: str | bool | None = "auto",
) -> xr.DataArray:
    """Remove each cell's level, seasonal cycle and trend, and standardise what is left.

    Each residual of a least-squares fit over time is divided by its own standard error and
    mapped from Student's t to a normal score, so Gaussian noise comes out as N(0, 1) everywhere.

    The keywords are those of the accessor.
    """
    data = _checked(array)
    steps = TimeSteps.of(data)
    climatology = _fit(data, steps, season, trend, reference, spread, transform)
    cells = np.arange(data.size // len(steps.order))
    return _standardise(data, steps, climatology.take(cells), _is_loaded(array))


def climatology_of(array: xr.DataArray, prefix: str = "", /, **keywords: Any) -> xr.Dataset:
    """Fit what ``anomalies`` would with the same keywords. Names begin with ``prefix``."""
    check_keywords(keywords)
    data = _checked(array)
    steps = TimeSteps.of(data)
    climatology = _fit(data, steps, **keywords)
    distribution = climatology.at(climatology.times)
    variance = distribution.variance
    if isinstance(
        distribution.shape, Amounts
    ):  # their variance is that of a power, which nobody would plot
        fitted = np.isin(climatology.sampling.times(steps), climatology.times)
        source = source_of(data.variable, steps.dim, steps.order[fitted])
        cycles = [phases for phases, _ in variance.profiles]
        bounds = distribution.shape.bounds
        variance = fit_variance(distribution.fit, source, cycles, bounds.distance)
    return to_dataset(climatology, variance, data, prefix)


def anomalies_from(array: xr.DataArray, stored: xr.Dataset, short: bool = False) -> xr.DataArray:
    """Standardise an array by a result of ``climatology_of``.

    ``short`` promises that only a few steps will be summed, so that the fit's error stays small.
    """
    climatology, numbers = from_dataset(stored, array.name)
    # Selecting one step or one cell leaves a scalar coordinate in place of the dim.
    dims = (climatology.sampling.dim, *numbers.dims)
    lone = [dim for dim in dims if dim in array.coords and not array[dim].ndim]
    whole = array.expand_dims(lone) if lone else array
    for name in array.coords:
        if (dim := str(name).partition(VERTEX)[0]) in lone and name != dim:
            whole = whole.assign_coords({name: whole[name].variable.set_dims(dim)})
    data = _checked(whole)
    steps = TimeSteps.of(data)
    cells = cells_of(numbers, data.isel({steps.dim: 0}, drop=True))
    scores = _standardise(data, steps, climatology.take(cells), _is_loaded(array), short)
    return scores.squeeze(lone)


def _is_loaded(array: object) -> bool:
    return isinstance(array, xr.DataArray) and array.variable._in_memory


def _checked(array: xr.DataArray) -> xr.DataArray:
    data = as_labelled(array)
    steps = TimeSteps.of(data)
    for message in value_warnings(array) + running_total_warnings(data, steps.dim, steps.order):
        warnings.warn(message, AssumptionWarning, stacklevel=5)
    return data


def _fit(
    array: xr.DataArray,
    steps: TimeSteps,
    season: object = "auto",
    trend: bool = False,
    reference: object = None,
    spread: object = "auto",
    transform: object = "auto",
) -> Climatology:
    if not isinstance(trend, bool | np.bool_):
        raise InputError(f"trend={trend!r} must be True or False. Only a straight line is fitted.")
    seasonal, transformed = _switch("spread", spread), _switch("transform", transform)
    dim, labels = steps.dim, steps.labels
    fitted = reference_steps(reference, dim, labels)
    count, needed = fitted.stop - fitted.start, MIN_FREEDOM + 1 + trend
    if count < needed:
        raise HistoryError(
            f"A mean and a variance need {needed} steps of {dim!r}, and there are {count} to fit. "
            "Use a longer record or reference."
        )
    cycles = cycles_of(season, dim, labels, fitted)
    if seasonal and not cycles:
        raise InputError(
            "spread=True lets the variance follow the season, and there is none to follow. Name "
            "one with season=, or pass spread='auto'."
        )
    sampling = Sampling.of(steps)
    times = clock(labels, sampling.monthly)
    basis = basis_of(times, cycles, trend, fitted)
    design = basis.design(times)

    variable = array.variable
    source = source_of(variable, dim, steps.order[fitted])
    resolution = np.finfo(variable.dtype if variable.dtype.kind == "f" else np.float64).eps
    fit, sample = fit_regression(source, design, fitted.start, float(resolution))
    if np.isnan(fit.squares).all():
        raise HistoryError(
            f"No cell has a variance to scale by in {span_text(*labels[fitted][[0, -1]])}: each "
            f"is empty, follows its mean exactly, or has under {len(fit.own) + MIN_FREEDOM} "
            "values. Check the variable, or use a longer record or reference."
        )

    seen = labels[fitted][~np.isnan(sample.values).all(axis=1)]
    if message := lacking(reference, seen):
        warnings.warn(message, AssumptionWarning, stacklevel=5)

    phases = [Phases.of(cycle, times) for cycle in cycles]
    distribution = choose_distribution(fit, sample, source, design, phases, seasonal, transformed)
    removed = ["level", *(["trend"] if trend else [])]
    for cycle, harmonics in zip(cycles, design.cycles, strict=True):
        if used := sum(pair[0] in fit.own + fit.shared for pair in harmonics):
            removed.append(f"{cycle.name} to harmonic {used}")
    line = (
        f"anomalies(season={season!r}, trend={trend}) fitted on "
        f"{label_text(labels[fitted][0])} to {label_text(labels[fitted][-1])}; "
        f"removed {', '.join(removed)}"
    )
    description = "; ".join([line, *distribution.describe()])
    fits = contents(distribution, basis)
    return Climatology(sampling, basis, times[fitted], units_attr(array), description, *fits)


def _standardise(
    array: xr.DataArray, steps: TimeSteps, climatology: Climatology, load: bool, short: bool = False
) -> xr.DataArray:
    """Score an array by a climatology that has its cells, in their order."""
    times = climatology.sampling.times(steps)
    variable, units, scale = array.variable, units_attr(array), 1.0
    if units and climatology.units and not same_units(units, climatology.units):
        if (conversion := linear_map(units, climatology.units)) is None:
            raise InputError(
                f"The data is in units of {units!r}, which cannot be converted to the "
                f"climatology's {climatology.units!r}. Convert it, or if the two are the same, "
                "correct its 'units' attribute."
            )
        variable, scale = converted(variable, climatology.units, "The data"), 1 / conversion[0]
    if not short:
        _check_reach(climatology, times, steps.dim)

    distribution = climatology.at(times)
    usable = ~np.isnan(distribution.fit.squares)
    if not usable.any():
        raise InputError(
            "The climatology has none of these cells: each was empty or constant in its record. "
            "Select other cells."
        )
    reader = Cellwise(variable, steps.dim, np.argsort(steps.order), usable, distribution.scores)
    if load or array.variable._in_memory:
        scores = xr.Variable(variable.dims, reader((slice(None),) * variable.ndim))
    else:
        scores = reader.lazy()
    result = _dressed(scores, array, climatology.description)
    typical = abs(scale) * np.sqrt(np.nanmean(distribution.fit.sigma**2))
    result.attrs[TYPICAL] = f"{typical:.7g} {units}".strip()
    result.attrs |= inverse_attrs(array, variable, steps, climatology, scale)
    return result


def _switch(name: str, value: object) -> bool | None:
    """Return whether an option is on, or None if the data is to decide."""
    if value is None or isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value in ("auto", "none"):
        return None if value == "auto" else False
    raise InputError(f"{name}={value!r} must be 'auto', True, or False or 'none' to turn it off.")


def _check_reach(climatology: Climatology, times: Floats, dim: str) -> None:
    fitted, terms = climatology.times, climatology.terms

    def rows(times: Floats) -> Floats:
        return climatology.basis.design(times).matrix[:, terms]

    sides = rows(times[times < fitted[0]]), rows(times[times > fitted[-1]][::-1])
    excess = excess_variance(rows(fitted), sides)
    if excess.size and excess[-1] > MAX_EXCESS:
        cap = int((excess <= MAX_EXCESS_CAPPED).sum())
        warnings.warn(
            "Steps outside the reference share the error of its fit: their sums have up to "
            f"{excess[-1]:.1f} times the variance of independent steps, so long events there may "
            "be false alarms. Use a longer reference or none; failing that, lessen the risk by "
            f"scanning with max_size={{{dim!r}: {cap}}}, which leaves out any lasting change.",
            AssumptionWarning,
            stacklevel=6,
        )


def _dressed(scores: xr.Variable, array: xr.DataArray, line: str) -> xr.DataArray:
    """Give the scores the array's labels, and those of its attributes that still hold."""
    result = xr.DataArray(scores, array.coords)
    result.name = array.name
    result.attrs = {key: value for key, value in array.attrs.items() if key in KEPT_ATTRS}
    subject, earlier = array.attrs.get("long_name", array.name), array.attrs.get("history")
    result.attrs["long_name"] = "standardised anomaly" + (f" of {subject}" if subject else "")
    result.attrs["units"] = "1"
    result.attrs[ANOMALIES] = line
    line = f"geoscan {__version__}: {line}"
    result.attrs["history"] = f"{earlier}\n{line}" if earlier else line
    result.encoding = {key: array.encoding[key] for key in KEPT_ENCODING if key in array.encoding}
    return result
