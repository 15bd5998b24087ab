"""How the user's array maps to the engine's, and the engine's blocks back."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.errors import InputError, unknown_choice
from geoscan.labels.axes import Axis, find_time
from geoscan.labels.wording import place_text
from geoscan.models.source import Grid, Source
from geoscan.scan.outcome import Block

#: One scan of several: a position along each dim that boxes do not span.
Selection = Mapping[str, int]


@dataclass(frozen=True)
class Layout:
    """The only place that knows both the user's axes and the engine's.

    ``axes`` are all the array's dims in its own order. ``scanned`` are those that boxes span, in
    the engine's order: time first, since the engine streams along its leading axis.
    """

    axes: tuple[Axis, ...]
    scanned: tuple[Axis, ...]
    time: Axis | None

    @classmethod
    def of(
        cls,
        data: xr.DataArray,
        dims: str | Sequence[str] | None = None,
        periodic: str | Sequence[str] | None = "auto",
    ) -> Layout:
        """Work out the layout of an array from ``identify``'s ``dims`` and ``periodic``."""
        present = [str(dim) for dim in data.dims]
        spanned = present if dims is None else _dim_names("dims", dims, present)
        if not spanned:
            raise InputError(f"dims is empty. Name at least one of: {', '.join(present)}.")
        if periodic is None or _is_auto(periodic):
            wrapping = []
        else:
            wrapping = _dim_names("periodic", periodic, spanned)
        axes = tuple(Axis.of(data, dim, periodic=dim in wrapping) for dim in present)
        scanned = [axis for axis in axes if axis.name in spanned]
        for axis in scanned:
            axis.check_order()
        time = find_time(scanned)
        return cls(axes, tuple(sorted(scanned, key=lambda axis: axis is not time)), time)

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the scanned dims, in the engine's order."""
        return tuple(axis.name for axis in self.scanned)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one scan, in the engine's order."""
        return tuple(axis.size for axis in self.scanned)

    @property
    def looped(self) -> tuple[Axis, ...]:
        """The dims whose indexes are scanned one by one."""
        return tuple(axis for axis in self.axes if axis not in self.scanned)

    def require_present(self) -> None:
        """Check that the engine's last step is the present, as a prospective scan needs."""
        if self.time is None:
            raise InputError(
                f"prospective=True needs a time dim, and none of {', '.join(self.dims)} is one. "
                "Rename the dim to 'time' or label it with dates, and keep it in dims."
            )
        steps = self.time.steps()
        if steps is not None and steps.size and steps[0] < 0:
            raise InputError(
                f"prospective=True needs the present last, but {self.time.name!r} runs backwards. "
                f"Sort it with .sortby({self.time.name!r})."
            )

    def selections(self) -> Iterator[Selection]:
        """Yield each scan's selection, last dim fastest. A lone scan's selection is empty."""
        names = [axis.name for axis in self.looped]
        for index in itertools.product(*(range(axis.size) for axis in self.looped)):
            yield dict(zip(names, index, strict=True))

    def place(self, positions: Mapping[str, int]) -> str:
        """Word positions along some of the dims by their labels."""
        return place_text(
            {a.name: a.labels[positions[a.name]] for a in self.axes if a.name in positions}
        )

    def grid(self) -> Grid:
        """Describe the scanned axes to the engine."""
        return Grid(
            shape=self.shape,
            dims=self.dims,
            periodic=tuple(axis.periodic for axis in self.scanned),
            has_time=self.time is not None,
            steps_per_year=None if self.time is None else self.time.steps_per_year(),
            locate=self._locate,
        )

    def _locate(self, index: tuple[int, ...]) -> str:
        return self.place(dict(zip(self.dims, index, strict=True)))

    def source(self, variable: xr.Variable, selection: Selection) -> Source:
        """Serve one scan's part of a variable over some or all of the dims, slab by slab."""
        part = variable.isel(selection, missing_dims="ignore")
        if self.dims[0] not in part.dims:
            return Source.of(_in_order(part, self.dims), self.shape)
        return Source(self.shape, _SlabReader(part, self.dims))

    def spans(self, block: Block, selection: Selection) -> dict[str, tuple[int, int]]:
        """Return a block's half-open positions along every dim of the user's array."""
        spans = {dim: (index, index + 1) for dim, index in selection.items()}
        for dim, start, stop in zip(self.dims, block.start, block.stop, strict=True):
            spans[dim] = (start, stop)
        return spans


@dataclass(frozen=True, eq=False)
class _SlabReader:
    """Loads only the steps asked for. A class, not a closure, so that it can be pickled."""

    variable: xr.Variable
    dims: tuple[str, ...]

    def __call__(self, start: int, stop: int) -> NDArray[Any]:
        return _in_order(self.variable.isel({self.dims[0]: slice(start, stop)}), self.dims)


def _in_order(variable: xr.Variable, dims: tuple[str, ...]) -> NDArray[Any]:
    """Load a variable with its axes ordered as ``dims``, of length 1 where it lacks one."""
    order = [variable.dims.index(dim) for dim in dims if dim in variable.dims]
    missing = tuple(i for i, dim in enumerate(dims) if dim not in variable.dims)
    return np.expand_dims(np.asarray(variable.values).transpose(order), missing)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _dim_names(option: str, value: object, choices: Sequence[str]) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, Iterable):
        raise InputError(f"{option}={value!r} must name dims, such as {option}=[{choices[-1]!r}].")
    listed = list(names)
    for name in listed:
        if name not in choices:
            raise unknown_choice(f"dim in {option}:", name, choices)
    return listed
