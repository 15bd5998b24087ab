"""A climatology as a plain Dataset, and the cells of other data within it."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import NDArray

from geoscan._version import __version__
from geoscan.climatology.amounts import Amounts
from geoscan.climatology.fitted import POWERS, SHARES, Climatology
from geoscan.climatology.phases import Phases
from geoscan.climatology.seasons import Cycle
from geoscan.climatology.variance import Variance
from geoscan.coords.align import align
from geoscan.coords.ordering import signed_degrees
from geoscan.coords.roles import VERTEX, find_horizontal
from geoscan.core.packing import pack, unpack
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError

#: Raise this when an older geoscan could no longer read the Dataset.
FORMAT_VERSION = 1
#: The variable whose attributes hold what is the same for all cells, and the start of the names
#: of those that hold the rest.
FIT = "fit"
LONG_NAMES = {
    "centre": "mean of the fitted values",
    "coefficients": "coefficients of the level, trend and harmonics",
    "count": "number of values fitted",
    "freedom": "degrees of freedom",
    "squares": "residual sum of squares",
    "pattern": "number of the cell's pattern of gaps",
    "inverses": "upper triangle of the inverse normal matrix",
    "variance_mean": "variance in each part of a cycle, over the cell's variance",
    "variance_own": "weight of one value in the variance of each part of a cycle",
    "variance_noise": "sum of squared weights in the variance of each part of a cycle",
    "floor": "least value possible",
    "ceiling": "greatest value possible",
    "trace": "distance within which a value rests on its floor or ceiling",
    **{
        f"{SHARES[sign]}_{part}": f"{words}probit of the share on the {bound}"
        for sign, bound in ((1, "floor"), (-1, "ceiling"))
        for part, words in (("level", ""), ("slope", "trend in the "), ("cycle", "cycle of the "))
    },
}


def to_dataset(
    climatology: Climatology, variance: Variance, array: xr.DataArray, prefix: str
) -> xr.Dataset:
    """Lay a climatology out on the map of the array that it was fitted to.

    ``variance`` is that of the values themselves, and is only for people to read.
    """
    time = climatology.sampling.dim
    plane = {dim: size for dim, size in array.sizes.items() if dim != time}
    coords = {
        name: coord.variable.compute()
        for name, coord in array.coords.items()
        if time not in coord.dims and VERTEX not in str(name)
    }
    for coord in coords.values():
        coord.attrs.pop("bounds", None)
        coord.encoding = {}
    mapping = array.attrs.get("grid_mapping", array.encoding.get("grid_mapping"))
    shared = {"grid_mapping": mapping} if mapping in coords else {}

    def on_map(values: Floats, lead: str, **attrs: str) -> xr.Variable:
        sizes = ({lead: len(values)} if values.ndim > 1 else {}) | plane
        return xr.Variable(tuple(sizes), values.reshape(tuple(sizes.values())), attrs | shared)

    variables, subject = {}, array.attrs.get("long_name", array.name) or "the data"
    for order, number in enumerate(_shown_cycles(climatology)):
        dim, labels, summary = _summary(climatology, variance, number)
        ending = f"_by_{dim}" if order else ""
        if number is not None:
            long_name = dim.replace("_", " ")
            dim = f"{dim}_of_cycle" if dim in coords | plane else dim
            coords[dim] = xr.Variable(dim, labels, {"long_name": long_name})
        for name, values in summary.items():
            units = "1" if name.startswith("share") else climatology.units
            variables[name + ending] = on_map(
                (values[0] if number is None else values).astype(np.float32),
                dim,
                long_name=f"climatological {name.replace('_', ' ')} of {subject}",
                **({"units": units} if units else {}),
            )
    for key, values in climatology.arrays.items():
        name, stem = f"{FIT}_{key}", key.removeprefix(POWERS).rstrip("_0123456789")
        note = ", for powers of the positive values" if key.startswith(POWERS) else ""
        long_name = LONG_NAMES[stem] + note
        if stem == "inverses":
            dims = f"{prefix}{name}_entry", f"{prefix}{name}_pattern"
            variables[name] = xr.Variable(dims, values, {"long_name": long_name})
        else:
            lead = f"{FIT}_bin_{key.rpartition('_')[2]}" if key[-1].isdigit() else f"{name}_term"
            variables[name] = on_map(values, prefix + lead, long_name=long_name)
    tree = climatology.tree() | {"arrays": list(climatology.arrays)}
    about = {"long_name": "settings of the fit", "comment": climatology.description}
    variables[FIT] = xr.Variable((), np.int32(0), about | pack("settings", tree))
    attrs = {"title": "Climatology fitted by geoscan", "geoscan_version": __version__}
    variables = {prefix + name: variable for name, variable in variables.items()}
    coords = {name: coord for name, coord in coords.items() if name not in variables}
    return xr.Dataset(variables, coords, attrs | {"format_version": FORMAT_VERSION})


def from_dataset(stored: xr.Dataset, name: Hashable) -> tuple[Climatology, xr.DataArray]:
    """Return the climatology, of the named variable among several, and its cells' numbers."""
    fits = [str(key) for key, each in stored.variables.items() if "settings" in each.attrs]
    version = stored.attrs.get("format_version")
    if (
        isinstance(version, int | np.integer)
        and version > FORMAT_VERSION
        and "block" not in stored.dims
    ):
        raise InputError(
            f"This climatology has format {version}, and this geoscan reads up to format "
            f"{FORMAT_VERSION}. Upgrade geoscan, or fit the climatology again."
        )
    if not (fits := [key for key in fits if key.endswith(FIT)]):
        raise InputError(
            "climatology= holds no fit of geoscan's. Make one with .blockscan.climatology() or "
            "geoscan climatology, and keep its variables and their attributes."
        )
    if (key := FIT if FIT in fits else f"{name}_{FIT}") not in fits:
        names = ", ".join(key.removesuffix(f"_{FIT}") for key in fits)
        raise InputError(
            f"The climatology is of {names}, not of {name}. Rename the data, or drop it."
        )
    try:
        tree = unpack("settings", stored[key].attrs)
        centre = stored[f"{key}_centre"]
        arrays = {}
        for part in tree["arrays"]:
            variable = stored[f"{key}_{part}"].variable
            if part.endswith("inverses"):
                arrays[part] = variable.transpose(f"{key}_{part}_entry", ...).values
            else:
                values = variable.transpose(..., *centre.dims).values
                arrays[part] = values.reshape(*values.shape[: values.ndim - centre.ndim], -1)
    except (KeyError, ValueError) as error:
        raise InputError(
            f"The climatology is not whole ({error}). Keep all its variables that begin with "
            f"{key!r}, or fit it again."
        ) from error
    numbers = xr.DataArray(np.arange(centre.size).reshape(centre.shape), centre.coords, centre.dims)
    return Climatology.from_tree(tree | {"arrays": arrays}), numbers


def cells_of(numbers: xr.DataArray, step: xr.DataArray) -> Positions:
    """Return the climatology's number for each cell of one step, which may be a part of its map."""
    for dim in numbers.indexes.keys() & step.indexes.keys():
        held, wanted = numbers[dim].values, step[dim].values
        if len(wanted) >= len(held):
            continue
        # The nearest labels are cut out here, and ``align`` judges whether they are the same.
        if {held.dtype.kind, wanted.dtype.kind} <= set("iuf") and not np.isin(wanted, held).all():
            wrap = signed_degrees if dim == find_horizontal(step).lon else np.asarray
            wanted = held[[np.abs(wrap(held - float(label))).argmin() for label in wanted]]
        if (kept := np.isin(held, wanted)).any():
            numbers = numbers.isel({dim: kept})
    found = align(numbers, step, "The climatology").set_dims(step.sizes)
    return np.asarray(found.values, dtype=np.intp).ravel()


def _shown_cycles(climatology: Climatology) -> list[int | None]:
    """Return the numbers of the cycles that the mean or the variance follows, or else None."""
    design = climatology.basis.design(climatology.times[:1])
    shown: list[int | None] = [
        number
        for number, harmonics in enumerate(design.cycles)
        if f"variance_mean_{number}" in climatology.arrays
        or any(columns[0] in climatology.terms for columns in harmonics)
    ]
    return shown or [None]


def _one_turn(cycle: Cycle, monthly: bool) -> tuple[str, NDArray[Any], Floats]:
    """Return a name and labels for some points round a cycle, and their times."""
    labels: NDArray[Any]
    if cycle.name == "year":
        dim, labels = "month", np.arange(1, 13)
        turns = (labels - (1 if monthly else 0.5)) / 12
    elif cycle.name == "week":  # from Monday, as in pandas; time starts on a Thursday
        dim, labels = "day_of_week", np.arange(7)
        turns = (labels - 3 + round(cycle.start * 7, 6) % 1) / 7
    elif cycle.name == "day":
        dim, labels = "hour", np.arange(24)
        turns = labels / 24
    else:
        dim, labels = "step_in_cycle", np.arange(0, cycle.length, -(-cycle.length // 24))
        turns = labels / cycle.length
    return dim, labels, cycle.times(turns)


def _summary(
    climatology: Climatology, variance: Variance, number: int | None
) -> tuple[str, Floats, dict[str, Floats]]:
    """Return the mean and standard deviation round one cycle, without the trend and the others."""
    cycle = None if number is None else climatology.basis.cycles[number]
    dim, labels, times = "", np.zeros(1), climatology.times[:1]
    if cycle:
        dim, labels, times = _one_turn(cycle, climatology.sampling.monthly)
    design = climatology.basis.design(times)
    kept = [0, *(j for pair in ([] if number is None else design.cycles[number]) for j in pair)]
    design.matrix[:, np.setdiff1d(np.arange(design.matrix.shape[1]), kept)] = 0
    distribution = climatology.at(times, design)
    fit, amounts = distribution.fit, distribution.shape
    at = np.arange(len(times)), np.arange(len(fit.centre))

    sigma = fit.sigma
    for phases, profile in variance.profiles:
        if cycle and phases.name == cycle.name:
            sigma = sigma * np.sqrt(Phases.of(cycle, times).at(profile.mean, *at))
    summary = {"mean": fit.mean(*at), "standard_deviation": sigma}
    if isinstance(amounts, Amounts):
        summary["mean"] = np.clip(summary["mean"], amounts.bounds.floor, amounts.bounds.ceiling)
        rest = 1.0
        for sign, share in amounts.shares.items():
            cycles = [each for each in share.cycles if cycle and each[0].name == cycle.name]
            seen = dataclasses.replace(share, cycles=cycles, fitted=np.ones(len(times), bool))
            chance = scipy.special.ndtr(seen.deviate(*at))
            floors = amounts.bounds.floor[np.isfinite(amounts.bounds.floor)]
            name = "on_ceiling" if sign < 0 else "on_floor" if floors.any() else "of_zeros"
            summary[f"share_{name}"], rest = rest * chance, 1 - chance
    # A season that the record lacks has a mean less certain than a single value is.
    known = (fit.leverage(*at) <= 1) & (fit.count > 0)
    return dim, labels, {key: np.where(known, values, np.nan) for key, values in summary.items()}
