"""How the user's array maps to the engine's, and the engine's blocks back."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from geoscan.coords import roles
from geoscan.coords.axes import Axis
from geoscan.coords.earth.geometry import cell_edges
from geoscan.coords.places import PLACE, Places
from geoscan.coords.roles import Coords, Horizontal
from geoscan.coords.slabs import SlabReader
from geoscan.coords.values.scores import ANOMALIES
from geoscan.coords.wording import place_text
from geoscan.core.domain import Domain, Grid, Points
from geoscan.core.footprint import Footprint, Window
from geoscan.core.source import Floats, Positions, Source
from geoscan.errors import InputError, unknown_choice

#: One scan of several: a position along each dim that boxes do not span.
Selection = Mapping[str, int]
#: What CF, ECMWF, CMIP catalogues and others call the members of an ensemble.
MEMBER_NAMES = ("realization", "number", "member", "member_id", "ens", "ensemble", "run")

#: The attribute of a coordinate each of whose labels is its own scan, unless ``dims`` names it.
SEPARATE = "scan_separately"


@dataclasses.dataclass(frozen=True)
class Layout:
    """The only place that knows both the user's axes and the engine's.

    ``axes`` are all the array's dims in its own order. ``scanned`` are those that boxes span, in
    the engine's order: time, which it streams along, then other dims by name, then the map's rows
    and columns, or its places. Each ascends, so the engine sees one field the same way however it
    is stored.
    """

    axes: tuple[Axis, ...]
    scanned: tuple[Axis, ...]
    time: Axis | None
    horizontal: Horizontal
    #: The scalar coordinate that dates an array with no time dim.
    instant: str | None
    #: What lies along the engine's last axis, if that is a list of places and no side of a grid.
    places: Places | None
    #: Whether the array came from ``anomalies``.
    of_anomalies: bool

    @classmethod
    def of(
        cls,
        data: xr.DataArray,
        dims: str | Sequence[str] | None = None,
        periodic: str | Sequence[str] | None = "auto",
        *,
        boxes: bool = False,
    ) -> Layout:
        """Work out the layout of an array from ``identify``'s ``dims`` and ``periodic``.

        With ``boxes``, a dim of places is taken as any other.
        """
        present = [str(dim) for dim in data.dims]
        joined = [dim for dim in present if dim not in separate_dims(data)]
        spanned = joined if dims is None else _dim_names("dims", dims, present)
        if not spanned:
            raise InputError(f"dims is empty. Name at least one of: {', '.join(present)}.")
        automatic = _is_auto(periodic)
        wrapping = (
            [] if automatic or periodic is None else _dim_names("periodic", periodic, spanned)
        )
        coords, horizontal = roles.coordinates(data), roles.find_horizontal(data)
        dating = {dim: roles.dating_coordinate(coords, dim) for dim in present}
        time = roles.find_time(coords, {dim: dating[dim] for dim in present if dim in spanned})
        places = None if boxes else _find_places(data, spanned, time)
        if places is not None:
            spanned = _beside_places(data, spanned, places.dim, time, chosen=dims is not None)
            horizontal = Horizontal(None, None, None, None)
            if places.dim in wrapping:
                raise InputError(
                    f"{places.dim!r} lists places, so it cannot wrap. Drop it from periodic, or "
                    "set shape='box' (--shape box) to scan them in their stored order."
                )
        on_map = (horizontal.y, horizontal.x if places is None else places.dim)
        axes = {}
        for dim, size in zip(present, data.shape, strict=True):
            axis = Axis.stored(coords, dim, size, dating[dim])
            if places is not None and dim == places.dim:
                axis = dataclasses.replace(axis, order=places.order())
            elif dim in spanned:
                axis = axis.as_time(coords) if dim == time else _ordered(axis, coords, horizontal)
                axis = axis.wrapping(axis.closed if automatic else dim in wrapping)
            elif dim in on_map:
                with contextlib.suppress(InputError):  # only the cells' edges need this order
                    axis = _ordered(axis, coords, horizontal)
            axes[dim] = axis
        order = sorted(set(spanned), key=lambda d: (d != time, d == on_map[1], d == on_map[0], d))
        undated = time is None and not any(dating.values())
        return cls(
            tuple(axes.values()),
            tuple(axes[dim] for dim in order),
            None if time is None else axes[time],
            horizontal,
            roles.dating_coordinate(coords, None) if undated else None,
            places,
            ANOMALIES in data.attrs,
        )

    @property
    def y(self) -> Axis | None:
        """The rows of the map."""
        return next((axis for axis in self.axes if axis.name == self.horizontal.y), None)

    @property
    def x(self) -> Axis | None:
        """The columns of the map."""
        return next((axis for axis in self.axes if axis.name == self.horizontal.x), None)

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the scanned dims, in the engine's order."""
        return tuple(axis.name for axis in self.scanned)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one scan, in the engine's order."""
        return tuple(axis.length for axis in self.scanned)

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

    @functools.cached_property
    def domain(self) -> Domain:
        """All that the engine is told of the scanned axes."""
        kind: Callable[..., Domain] = Grid
        if self.places is not None:
            kind = functools.partial(Points, sites=self.places.sites(self.scanned[-1].order))
        return kind(
            shape=self.shape,
            dims=self.dims,
            periodic=tuple(axis.periodic for axis in self.scanned),
            has_time=self.time is not None,
            steps_per_year=None if self.time is None else self.time.steps_per_year(),
            locate=self._locate,
            area=self._areas(),
            of_anomalies=self.of_anomalies,
        )

    @property
    def unordered(self) -> list[str]:
        """The dims that boxes span although nothing says that their neighbours are alike."""
        ordered = (self.time, self.y, self.x, self.places and self.scanned[-1])
        return [a.name for a in self.scanned if a not in ordered and a.size > 1 and _is_a_set(a)]

    def _areas(self) -> Floats | None:
        """Return the relative areas of the rows of a grid of latitudes."""
        y = self.y
        if y not in self.scanned or y is None or y.name != self.horizontal.lat or y.length < 2:
            return None
        edges = np.clip(cell_edges(y.labels[y.order].astype(np.float64)), -90, 90)
        areas = np.ptp(np.sin(np.radians(edges)), axis=1)
        return np.asarray(areas).reshape([-1 if axis is y else 1 for axis in self.scanned])

    def _locate(self, index: tuple[int, ...]) -> str:
        cells = zip(self.scanned, index, strict=True)
        positions = {axis.name: int(axis.order[cell]) for axis, cell in cells}
        return self.place({dim: at for dim, at in positions.items() if at >= 0})

    def source(self, variable: xr.Variable, selection: Selection) -> Source:
        """Serve one scan's part of a variable over some or all of the dims, slab by slab."""
        part = variable.isel(selection, missing_dims="ignore") if selection else variable
        part = part.copy(deep=False)
        part.attrs = {}  # those of scores are large, and would be sent to each worker
        reader = SlabReader(part, self.scanned)
        if self.dims[0] not in part.dims:
            return Source.of(reader(0, 1), self.shape)
        return Source(self.shape, reader)

    def cells(self, footprint: Footprint, selection: Selection) -> dict[str, Positions]:
        """Return the engine's cells of a footprint along every dim of the user's array."""
        cells = {a.name: np.array([a.cell_of(selection[a.name])]) for a in self.looped}
        return cells | dict(zip(self.dims, footprint.cells, strict=True))

    def footprint(self, positions: Mapping[str, Positions]) -> Footprint:
        """Return the footprint of a block at these positions, with any missing steps within it."""
        edges = []
        for axis in self.scanned:
            cell_of = np.empty(axis.size, dtype=np.intp)
            cell_of[axis.order[axis.order >= 0]] = np.flatnonzero(axis.order >= 0)
            cells = cell_of[positions[axis.name][:: -1 if axis.backwards else 1]]
            edges.append((cells[0], cells[0] + (cells[-1] - cells[0]) % axis.length + 1))
        if self.places is None:
            return Footprint.of(self.shape, np.transpose(edges))
        box = np.transpose([*edges[:-1], (0, self.shape[-1])])
        return Window.of(self.shape, box, members=tuple(np.sort(cells).tolist()))


def separate_dims(data: xr.DataArray) -> list[str]:
    """Name the dims that ``by`` made of a table's columns."""
    return [str(dim) for dim in data.dims if dim in data.coords and SEPARATE in data[dim].attrs]


def space_and_time(data: xr.DataArray) -> list[str]:
    """Name the dims that are time or lie along the map, in the array's order."""
    coords, horizontal = roles.coordinates(data), roles.find_horizontal(data)
    dims = [str(dim) for dim in data.dims if dim not in separate_dims(data)]
    time = roles.find_time(coords, {dim: roles.dating_coordinate(coords, dim) for dim in dims})
    places = _find_places(data, dims, time)
    on_map = (horizontal.y, horizontal.x) if places is None else (places.dim,)
    return [dim for dim in dims if dim in (time, *on_map)]


def _find_places(data: xr.DataArray, dims: list[str], time: str | None) -> Places | None:
    """Look among the dims. A track through time is no list of places, nor is a lone station."""
    listing = [dim for dim in dims if dim != time and data.sizes[dim] > 1]
    return Places.find(roles.coordinates(data), sorted(listing, key=lambda dim: dim != PLACE))


def _beside_places(
    data: xr.DataArray, dims: list[str], listing: str, time: str | None, *, chosen: bool
) -> list[str]:
    """Return the dims that blocks of places span: their own, and at most one more."""
    others = [dim for dim in dims if dim not in (listing, time) and data.sizes[dim] > 1]
    along = [time] if time else others if len(others) == 1 else []
    if chosen and not set(others) <= set(along):
        raise InputError(
            f"Blocks of places span {listing!r} and at most one more dim, such as time. Set "
            f"dims={[time or others[0], listing]}, and each index of the rest is its own scan."
        )
    return [*along, listing]


def _ordered(axis: Axis, coords: Coords, found: Horizontal) -> Axis:
    """Order a dim other than time."""
    if axis.name not in (found.y, found.x):
        return axis.as_ascending()
    is_x = axis.name == found.x
    name = found.lon if is_x else found.lat
    if name is not None and coords[name].ndim == 1:
        degrees = coords[name].values.astype(np.float64)
        return axis.as_longitude(degrees) if is_x else axis.as_latitude(degrees)
    rotated = axis.attrs.get("standard_name") == "grid_longitude" or axis.name.lower() == "rlon"
    if rotated and axis.name in coords and axis.values is not None:
        return axis.as_longitude(axis.values)
    if found.lat and found.lon and coords[found.lat].ndim == 2:
        dims = (str(found.y if is_x else found.x), axis.name)
        return axis.as_mesh_side(
            *(roles.mesh_degrees(coords[n], dims) for n in (found.lat, found.lon))
        )
    return axis.as_ascending()


def _is_a_set(axis: Axis) -> bool:
    """Whether a dim lists things, such as ensemble members, whose order is that of chance."""
    named = axis.name.lower() in MEMBER_NAMES or axis.attrs.get("standard_name") == "realization"
    return named or "cf_role" in axis.attrs or axis.values is None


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
