"""Parts joined along time into one Dataset, whose values are read only when asked for."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.align import FLOAT32_ROUNDING
from geoscan.coords.slabs import as_indexer
from geoscan.coords.values.lazy import Key, described_like, lazy_variable
from geoscan.coords.values.missing import with_gaps
from geoscan.coords.wording import label_text
from geoscan.core.source import Positions
from geoscan.errors import InputError, unknown_choice
from geoscan.io.parts import SAME_CELL, Part

DUPLICATES = ("error", "first", "last")
#: Dates this many seconds apart are one date, written in different units. Days in float64
#: round to well under a millisecond, and no record has steps so short.
SAME_SECONDS = 1e-3


@dataclass(frozen=True, eq=False)
class _Origins:
    """For each step of the whole, in time order: its part, and its position there."""

    owner: Positions
    position: Positions


def check_duplicates(duplicates: object) -> None:
    """Refuse an unknown policy for steps that two parts hold."""
    if duplicates not in DUPLICATES:
        raise unknown_choice("duplicates", duplicates, DUPLICATES)


def join(parts: Sequence[Part], duplicates: str) -> xr.Dataset:
    """Join parts that are alike. The grid and the attributes are those of the first.

    A step held twice is taken from the ``"first"`` or the ``"last"`` of the parts that hold it.
    With ``"error"`` the copies must agree, and the most finely packed is kept; but a final
    step of ERA5 replaces a preliminary one.
    """
    first = parts[0]
    steps = _choose_steps(parts, duplicates)
    coords = {}
    for key, variable in first.coords.items():
        if not first.is_timed(key):
            coords[key] = variable
        elif len(pieces := [part.coords[key] for part in parts if key in part.coords]) < len(parts):
            continue
        elif all(set(piece.dims) <= {first.dim} for piece in pieces):
            coords[key] = _in_memory(pieces, parts, steps)
        elif all(piece.dims == variable.dims and piece.dtype.kind in "iuf" for piece in pieces):
            coords[key] = _joined(key, [with_gaps(p, repr(key)) for p in pieces], parts, steps)
    variables = {
        key: _joined(key, [part.variables[key] for part in parts], parts, steps)
        for key in first.variables
    }
    return xr.Dataset(variables, coords)


def _choose_steps(parts: Sequence[Part], duplicates: str) -> _Origins:
    times = np.concatenate([part.times for part in parts])
    owner = np.repeat(np.arange(len(parts)), [len(part.times) for part in parts])
    position = np.concatenate([np.arange(len(part.times)) for part in parts])
    order = np.argsort(times, kind="stable")
    starts = np.flatnonzero(np.diff(times[order], prepend=-np.inf) > time_slack(parts))
    stops = np.append(starts[1:], len(order))
    kept = (np.maximum if duplicates == "last" else np.minimum).reduceat(order, starts)
    if duplicates == "error":
        scales = np.array([part.packing[part.name][0] for part in parts])[owner].tolist()
        early = np.concatenate([part.preliminary for part in parts])
        for step in np.flatnonzero(stops - starts > 1):
            copies: list[int] = sorted(order[starts[step] : stops[step]].tolist())
            copies = [copy for copy in copies if not early[copy]] or copies
            copies.sort(key=scales.__getitem__)
            kept[step] = best = copies[0]
            for copy in copies[1:]:
                _require_equal(
                    parts[owner[best]], int(position[best]), parts[owner[copy]], int(position[copy])
                )
    return _Origins(owner[kept], position[kept])


def time_slack(parts: Sequence[Part]) -> float:
    """How far two times may differ, by rounding, and be one step."""
    gaps = np.concatenate([np.diff(np.unique(part.times)) for part in parts])
    if gaps.size:
        return SAME_CELL * float(gaps.min())
    return 0.0 if parts[0].labels.dtype.kind in "iuf" else SAME_SECONDS


def _require_equal(one: Part, here: int, other: Part, there: int) -> None:
    for key, variable in one.variables.items():
        ours = variable.isel({one.dim: here}, missing_dims="ignore")
        theirs = other.variables[key].isel({one.dim: there}, missing_dims="ignore")
        a, b = ours.values, theirs.transpose(*ours.dims).values
        if "f" in (a.dtype.kind, b.dtype.kind):
            packings = one.packing[key], other.packing[key]
            slack = 0.0
            if packings[0] != packings[1]:
                slack = sum(scale / 2 + FLOAT32_ROUNDING * abs(shift) for scale, shift in packings)
            same = np.allclose(a, b, rtol=FLOAT32_ROUNDING / 2, atol=slack, equal_nan=True)
        else:
            same = np.array_equal(a, b)
        if not same:
            holders = f"both {one.source} and {other.source}"
            raise InputError(
                f"{one.clock}={label_text(one.labels[here])} is "
                f"{f'twice in {one.source}' if one is other else f'in {holders}'}, with different "
                f"values of {key!r}. Keep those of the file that starts first or last with "
                "--duplicates first or --duplicates last (in Python, duplicates=)."
            )


def _joined(
    key: str, pieces: Sequence[xr.Variable], parts: Sequence[Part], steps: _Origins
) -> xr.Variable:
    """Join one variable. A baseline without time stays so if every part has the same."""
    first, dim = pieces[0], parts[0].dim
    if key != parts[0].name and all(dim not in piece.dims for piece in pieces):
        held = first.compute()
        if all(held.equals(piece.transpose(*held.dims).compute()) for piece in pieces[1:]):
            return held
    if all(set(piece.dims) <= {dim} for piece in pieces) and first.dtype.kind not in "biuf":
        return _in_memory(pieces, parts, steps)
    sizes: dict[Any, int] = ({} if dim in first.dims else {dim: 0}) | {
        **first.sizes,
        dim: len(steps.owner),
    }
    dtype = np.result_type(*{piece.dtype for piece in pieces})
    read = _Reader(pieces, sizes, dim, dtype, steps)
    return described_like(lazy_variable(sizes, dtype, read), first)


def _in_memory(
    pieces: Sequence[xr.Variable], parts: Sequence[Part], steps: _Origins
) -> xr.Variable:
    """Join what has one value a step."""
    values = [
        np.broadcast_to(piece.values, part.times.shape)
        for piece, part in zip(pieces, parts, strict=True)
    ]
    if {each.dtype.kind for each in values} == {"M", "O"}:  # some lie beyond NumPy's years
        like = next(each[0] for each in values if each.dtype.kind == "O")
        values = [_as_cftime(each, like) if each.dtype.kind == "M" else each for each in values]
    offsets = np.cumsum([0, *map(len, values)])
    ordered = np.concatenate(values)[offsets[steps.owner] + steps.position]
    return described_like(xr.Variable(parts[0].dim, ordered), pieces[0])


def _as_cftime(labels: NDArray[Any], like: Any) -> NDArray[Any]:
    moments = labels.astype("M8[us]").tolist()
    return np.array([type(like)(*each.timetuple()[:6], each.microsecond) for each in moments])


@dataclass(frozen=True, eq=False)
class _Reader:
    """Reads cells from the pieces that hold them. A class, so that it can be pickled."""

    pieces: Sequence[xr.Variable]
    sizes: dict[str, int]
    dim: str
    dtype: np.dtype[Any]
    steps: _Origins

    def __call__(self, key: Key) -> NDArray[Any]:
        picks = dict(zip(self.sizes, key, strict=True))
        owner, position = self.steps.owner[picks[self.dim]], self.steps.position[picks[self.dim]]
        shape = [
            len(range(self.sizes[dim])[pick] if isinstance(pick, slice) else pick)
            for dim, pick in picks.items()
        ]
        values = np.empty(shape, self.dtype)
        if not values.size:
            return values
        axis = list(self.sizes).index(self.dim)
        cuts = [0, *(np.flatnonzero(np.diff(owner)) + 1), len(owner)]
        for start, stop in itertools.pairwise(cuts):
            piece = self.pieces[owner[start]]
            picks[self.dim] = as_indexer(position[start:stop])
            read = piece[tuple(picks[str(dim)] for dim in piece.dims)].values
            read = read.transpose([piece.dims.index(d) for d in self.sizes if d in piece.dims])
            if self.dim not in piece.dims:
                read = np.expand_dims(read, axis)
            if len(cuts) == 2 and read.shape == values.shape:
                return np.asarray(read)
            values[(*[slice(None)] * axis, slice(start, stop))] = read
        return values
