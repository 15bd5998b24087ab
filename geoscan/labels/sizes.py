"""Limits on a block's sides, from the user's mapping to cells per engine axis."""

from __future__ import annotations

import numbers
from collections.abc import Mapping

from geoscan.errors import InputError, unknown_choice
from geoscan.labels.axes import Axis
from geoscan.labels.layout import Layout

Sides = tuple[int, ...]


def size_limits(
    layout: Layout, min_size: object, max_size: object
) -> tuple[Sides | None, Sides | None]:
    """Return the least and greatest side along each scanned axis; None where none was given."""
    least = _by_dim("min_size", min_size, layout)
    most = _by_dim("max_size", max_size, layout)
    for axis in layout.scanned:
        side = least.get(axis.name, 1)
        if side > axis.size:
            raise InputError(
                f"min_size asks for {side} cells along {axis.name!r}, which has only {axis.size}. "
                "Lower min_size."
            )
        if side > most.get(axis.name, axis.size):
            raise InputError(
                f"Along {axis.name!r}, min_size ({side}) is above max_size ({most[axis.name]}). "
                "Lower the one or raise the other."
            )
    return (
        tuple(least.get(a.name, 1) for a in layout.scanned) if least else None,
        tuple(min(most.get(a.name, a.size), a.size) for a in layout.scanned) if most else None,
    )


def _by_dim(option: str, limits: object, layout: Layout) -> dict[str, int]:
    if limits is None:
        return {}
    if not isinstance(limits, Mapping):
        raise InputError(
            f"{option}={limits!r} must give a size for each dim it limits, such as "
            f"{option}={{{layout.dims[0]!r}: 8}}."
        )
    axes = {axis.name: axis for axis in layout.scanned}
    for dim in limits:
        if dim not in axes:
            raise unknown_choice(f"dim in {option}:", dim, axes)
    return {dim: _cells(option, axes[dim], size) for dim, size in limits.items()}


def _cells(option: str, axis: Axis, size: object) -> int:
    if isinstance(size, bool) or not isinstance(size, numbers.Integral) or int(size) < 1:
        raise InputError(
            f"{option} along {axis.name!r} is {size!r}. Give a whole number of cells, 1 or more."
        )
    return int(size)
