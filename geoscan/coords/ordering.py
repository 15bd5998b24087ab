"""The order in which the engine meets the cells of a dim, whatever order they are stored in."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.coords.wording import label_text
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError

#: Longitudes closer than this, a few float32 roundings of 360, are the same.
SAME_DEGREES = 1e-4
#: Enough to show whether repeats run together, in a message of one line.
REPEATS_NAMED = 3


def signed_degrees(degrees: Any) -> Any:
    """Bring angles into -180..180."""
    return (degrees + 180) % 360 - 180


def sorted_order(dim: str, values: Floats, labels: NDArray[Any]) -> Positions:
    """Sort cells by value. Labels that are missing or repeat are refused."""
    _check_finite(dim, values)
    order = np.argsort(values, kind="stable")
    repeats = order[1:][np.diff(values[order]) == 0]
    if repeats.size:
        texts = list(dict.fromkeys(label_text(label) for label in labels[repeats]))
        more = f" and {len(texts) - REPEATS_NAMED:,} more" if len(texts) > REPEATS_NAMED else ""
        raise InputError(
            f"Dim {dim!r} repeats the label{'s' if len(texts) > 1 else ''} "
            f"{', '.join(texts[:REPEATS_NAMED])}{more}. Merge the repeats, or drop them with "
            f".drop_duplicates({dim!r})."
        )
    return order


def monotonic_order(dim: str, values: Floats, labels: NDArray[Any]) -> Positions:
    """Order a dim of unknown meaning, whose labels must already rise or fall."""
    order, steps = sorted_order(dim, values, labels), np.diff(values)
    if _one_way(steps):
        return order
    short = signed_degrees(steps)
    if _one_way(short) and np.abs(short).max() < 1.5 * np.abs(short).min():  # 170, 180, -170
        return np.arange(len(values))[:: 1 if short[0] > 0 else -1]
    at = int(np.argmin(steps * np.sign(steps[0]) > 0))
    before, after = (label_text(label) for label in labels[at : at + 2])
    raise InputError(
        f"Dim {dim!r} is out of order: {after} follows {before}. Sort it with .sortby({dim!r}), "
        "or leave it out of dims to scan each index by itself."
    )


def eastward_order(dim: str, degrees: Floats) -> tuple[Positions, dict[int, int], bool]:
    """Order longitudes from a regional grid's western edge, or a global grid's Greenwich.

    Also returns the columns left out, each with the column it repeats, and whether the
    longitudes close the circle.
    """
    _check_finite(dim, degrees)
    steps = np.abs(signed_degrees(np.diff(degrees)))
    same = min(SAME_DEGREES, float(np.median(steps)) / 4) if steps.size else 0.0
    turned = (degrees + same) % 360
    order = np.argsort(turned, kind="stable")
    starts = np.flatnonzero(np.diff(turned[order], prepend=-np.inf) > same)
    kept = np.minimum.reduceat(order, starts)
    twins = np.repeat(kept, np.diff(starts, append=len(order)))
    repeats = {int(a): int(b) for a, b in zip(order, twins, strict=True) if a != b}
    gaps = np.diff(turned[kept], append=turned[kept[0]] + 360)
    ranked = np.sort(gaps)
    closed = len(kept) > 2 and ranked[-1] < min(1.05 * ranked[-2], 1.5 * ranked[len(kept) // 2])
    return kept if closed else np.roll(kept, -1 - int(np.argmax(gaps))), repeats, bool(closed)


def mesh_order(lat: Floats, lon: Floats) -> tuple[Positions, bool]:
    """Order the last axis of 2-D coordinates northward or eastward, and say if it closes."""
    size = lat.shape[1]
    order = np.arange(size)
    north = np.nansum(np.diff(lat))
    east = np.nansum(
        signed_degrees(np.diff(lon)) * np.cos(np.radians(lat[:, 1:] + lat[:, :-1]) / 2)
    )
    if (east if abs(east) > abs(north) else north) < 0:
        order = order[::-1]
    if size < 4:
        return order, False
    ends = unit_vectors(lat[:, [-2, -1, 0, 1]], lon[:, [-2, -1, 0, 1]])
    before, seam, after = np.linalg.norm(np.diff(ends, axis=1), axis=-1).T
    onward = np.linalg.norm(ends[:, 2] - ends[:, 0], axis=-1) > 1.2 * before  # not a halo
    if np.mean((seam < 1.5 * np.maximum(before, after)) & onward) < 0.75:
        return order, False
    mean = np.nansum(unit_vectors(lat, lon), axis=0)[order]
    turned = (np.degrees(np.arctan2(mean[:, 1], mean[:, 0])) + SAME_DEGREES) % 360
    return np.roll(order, -int(np.argmin(turned))), True


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    """Return points of the unit sphere, with x, y and z along a new last axis."""
    phi, lam = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def _one_way(steps: Floats) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())


def _check_finite(dim: str, values: Floats) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            f"Dim {dim!r} has no label at position {int(np.argmin(np.isfinite(values)))}. Label "
            "that cell or drop it."
        )
