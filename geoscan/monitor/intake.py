"""What a monitor is handed, merged with the steps that it holds."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.api.request import Request
from geoscan.coords.places import PLACE
from geoscan.coords.time.dates import as_times
from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.wording import count_text, label_text
from geoscan.errors import InputError
from geoscan.io.handles import close_files
from geoscan.io.joining import join, time_slack
from geoscan.io.netcdf import choose_variable
from geoscan.io.parts import Part

#: What places bring with them for the models. These may change from one delivery to the next.
CARRIED = {"population", "expected", "controls", "trials"}
#: The attribute by which ``places`` and ``grid`` say that the rows end within the last step.
INCOMPLETE = "last_step_incomplete"
ACCOUNT = ("account", "rows_read", "cases_read", "rows_left_out", "cases_left_out")
OF_A_DELIVERY = (INCOMPLETE, "warnings", *ACCOUNT)
#: A step that is revised is judged again while it is among this many latest. A date more than
#: this many steps after the one before it may be mistyped. It is a month of weekly reports: more
#: would catch later corrections, at the cost of more scans and so more false alarms.
RECENT = 4
#: The last of a year's 8-day composites is 5/8 of a step, and noon is half a step from midnight.
CLOSER = 0.6


def part_of(data: object, request: Request, source: str) -> Part:
    """Take the variable to scan, and its baselines, out of an array or a Dataset."""
    name, baselines = request.variable, request.baselines
    if isinstance(data, xr.DataArray):
        name = name or str(data.name or "data")
        data = (as_labelled(data, keep_delays=True) if data.ndim else data).to_dataset(name=name)
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"{source.capitalize()} must be a DataArray or a Dataset, not a {type(data).__name__}. "
            "Give the values a time coordinate, or read a table with geoscan.places()."
        )
    baselines = baselines | CARRIED - {name} if PLACE in data.dims else baselines
    part = Part.of(source, data, choose_variable(data, name, baselines), baselines)
    refuse_repeats(part)
    return part


def refuse_repeats(part: Part) -> None:
    """Refuse a part that holds a step twice."""
    if len(np.unique(part.times)) < len(part.times):
        raise InputError(f"A label of {part.clock!r} repeats in {part.source}. Merge the repeats.")


def refuse_closer(part: Part, held: Part) -> None:
    """Refuse steps that lie closer than those held: days among months, or a day at two hours."""
    least = np.diff(held.times).min(initial=np.inf)
    gaps = np.diff(times := np.union1d(held.times, part.times))
    close = (gaps > time_slack([held, part])) & (gaps < CLOSER * least)
    if len(held.times) > RECENT and close.any():
        at = np.abs(part.times - times[close.argmax() + 1]).argmin()
        raise InputError(
            f"{part.source} has a step at {label_text(part.labels[at])}, closer to another than "
            "the steps held are. Give it their length of step and their time of day."
        )


def as_array(parts: Sequence[Part]) -> xr.DataArray:
    """Return the parts as one array, with its baselines as coordinates."""
    data = join(parts, "last").compute()
    return data.set_coords(data.data_vars.keys() - {parts[0].name})[parts[0].name]


def steps_of(data: xr.Dataset, like: Part, start: int, stop: int) -> xr.Dataset:
    """Return some steps in memory and in one form, however they were delivered."""
    steps = data.isel({like.dim: slice(max(0, start), stop)}).compute()
    close_files()  # so that their writers may go on while the steps are scanned
    for name, variable in list(steps.data_vars.variables.items()):
        if variable.dtype.kind in "iuf":
            variable = variable.copy(data=variable.values.astype(np.float64))
        if name != like.name and like.dim in variable.dims and variable.ndim > 1:
            step = variable.isel({like.dim: 0})
            variable = step if variable.broadcast_equals(step) else variable
        variable.attrs = {k: v for k, v in variable.attrs.items() if k not in OF_A_DELIVERY}
        steps[name] = variable
    carried = [key for key in steps.data_vars if key in CARRIED and key != like.name]
    return steps.set_coords(carried) if PLACE in steps.dims else steps


@dataclass(frozen=True)
class Merged:
    """The steps held and those delivered, as one record. Positions are along its time."""

    data: xr.Dataset
    like: Part
    times: NDArray[np.float64]
    #: The position after the last step that was held.
    done: int
    #: Steps that were held, and whose values have changed.
    revised: list[int]
    #: Whether any step came that lies before the last one held.
    late: bool
    #: Whether the last step lacks some of its days; None if it was not delivered now.
    incomplete: bool | None
    notes: list[str]


def merge(
    held: Part | None, new: Sequence[Part], window: int | None, *, history: bool = False
) -> Merged:
    """Join the parts, later ones winning. With a ``history``, those before the window count."""
    if held is None:
        data = join(new, "last")
        times = as_times(data[new[0].clock].values)
        return Merged(data, new[0], times, 0, [], False, _incomplete(new, -np.inf), [])
    slack, notes = time_slack([held, *new]), []
    if window is None and not history:
        # An earlier history may be added, but no outlying date long before it.
        earliest = min(part.times.min() for part in (held, *new) if _near(part, held))
        notes += [_ignored(part) for part in new if part.times.max() < earliest]
        new = [part for part in new if part.times.max() >= earliest]
    data = join([held, *new], "last")
    times = as_times(data[held.clock].values)
    done = int(np.searchsorted(times, held.times[-1] + slack, side="right"))
    oldest = times[max(0, done - (window or done))] - slack
    for part in new:
        if part.times.max() < oldest and not history:
            notes.append(_ignored(part))
        elif part.times.max() <= times[done - 1] + slack:
            notes.append(f"Took late or revised steps from {part.source}.")
    kept = np.searchsorted(times, held.times - slack)
    before = held.variables[held.name].transpose(held.dim, ...)
    now = data[held.name].variable.isel({held.dim: kept}).transpose(*before.dims).values
    same = np.isclose(now, before.values, rtol=1e-6, atol=0, equal_nan=True)
    revised = kept[~same.reshape(len(kept), -1).all(axis=1)].tolist()
    incomplete = _incomplete(new, held.times[-1] - slack)
    return Merged(data, held, times, done, revised, done > len(kept), incomplete, notes)


def _incomplete(parts: Sequence[Part], since: float) -> bool | None:
    last = max(reversed(parts), key=lambda part: part.times.max(), default=None)
    if last is None or last.times.max() < since:
        return None
    return bool(last.variables[last.name].attrs.get(INCOMPLETE))


def _ignored(part: Part) -> str:
    return f"Ignored {part.source}: its steps lie before the window."


def _step(parts: Sequence[Part]) -> float:
    """The usual time from one step to the next, or 0 if it is not known."""
    gaps = np.diff(np.unique(np.concatenate([part.times for part in parts])))
    return float(np.sort(gaps)[(len(gaps) - 1) // 2]) if gaps.size else 0.0


def _near(part: Part, held: Part) -> bool:
    return len(part.times) > 1 or part.times.max() >= held.times[0] - 100 * _step([held])


def leap(held: Part, new: Sequence[Part], padded: bool) -> int | None:
    """Find held steps that look mistyped, now that a delivery ends well before them.

    They are a few steps with data, far ahead, with no step between; or if ``padded``, with only
    the empty steps that a table would have put there. Return the position of the first to drop.
    """
    end, step = max(part.times.max() for part in new), _step([held, *new])
    after = int(np.searchsorted(held.times, end + step / 2))
    values = held.variables[held.name].transpose(held.dim, ...).values[after:]
    filled = held.times[after:][np.nan_to_num(values).any(axis=tuple(range(1, values.ndim)))]
    if not 0 < len(filled) <= RECENT or filled[0] <= end + RECENT * step:
        return None
    if len(values) > len(filled):
        return after if padded else None
    return after if after and end > held.times[after - 1] + step / 2 else None


def cut(held: Part, stop: int, notes: list[str]) -> Part | None:
    """Return the held steps before a position, and note that the others are dropped."""
    notes.append(
        f"Dropped {count_text(len(held.times) - stop, 'step')} up to "
        f"{label_text(held.labels[-1])}, as a mistyped date. If it was right, deliver them again."
    )
    if not stop:
        return None

    def head(variables: Mapping[str, xr.Variable]) -> dict[str, xr.Variable]:
        early = {held.dim: slice(stop)}
        return {key: each.isel(early, missing_dims="ignore") for key, each in variables.items()}

    return dataclasses.replace(
        held,
        variables=head(held.variables),
        coords=head(held.coords),
        preliminary=held.preliminary[:stop],
    )
