"""``.blockscan`` on xarray's DataArray and Dataset."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from geoscan.api.identify import identify
from geoscan.coords.delays import without_delays
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.settings import as_model, look_up, with_named_arrays
from geoscan.coords.values.versions import one_version
from geoscan.models import Model
from geoscan.result import alerts, regions
from geoscan.result.dataset import as_result
from geoscan.result.summary import summarise
from geoscan.viz import require_plot_extra

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _Showing:
    """What both accessors do with a result. A Dataset serves the variable that was scanned."""

    def __init__(self, holder: xr.DataArray | xr.Dataset) -> None:
        self._holder = holder

    def plot(
        self,
        blocks: xr.Dataset | None = None,
        *,
        model: Model | str | None = None,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Draw the blocks over the data: a series, a map, or each block's map and time course.

        Parameters
        ----------
        blocks : xarray.Dataset
            A result of ``identify`` on this data, or some of its blocks. One of ``events`` gives a
            timeline over its first events. A result of ``backtest`` needs none, and draws its
            scores and alerts.
        model : Model or str, optional
            The model of the scan. Needed only if the result holds no baseline, as those of
            formats 1 and 2 do not, and the model's arrays cannot be found here by name.
        ax : matplotlib Axes or a sequence of them, optional
            Where to draw: one for each panel, or one for an overview.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn in.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> cases = xr.DataArray(np.full((8, 8), 5), dims=("y", "x"))
        >>> cases[2:4, 3:6] = 20
        >>> blocks = cases.blockscan.identify()
        >>> cases.blockscan.plot(blocks).savefig("blocks.png")
        """
        require_plot_extra()
        if isinstance(self._holder, xr.Dataset) and alerts.is_backtest(self._holder):
            from geoscan.viz.backtest import plot_backtest

            return plot_backtest(self._holder)
        from geoscan.viz.figures import plot

        return plot(self._holder, as_result(blocks), model, ax)

    def uncertainty(
        self,
        blocks: xr.Dataset,
        block: int = 0,
        level: float = 0.9,
        model: Model | str | None = None,
    ) -> xr.Dataset:
        """Say how sure a block's edges are.

        Parameters
        ----------
        blocks : xarray.Dataset
            A result of ``identify`` on this data.
        block : int, default 0
            The block's number, as in the ``block`` coordinate.
        level : float, default 0.9
            The chance that the true block lies between the core and the reach.
        model : Model or str, optional
            As for ``plot``.

        Returns
        -------
        xarray.Dataset
            Two masks on the data's grid: ``core``, which is surely in the block, and ``reach``,
            outside which it surely is not. ``probability`` is that of being in the cluster, for
            each place or, on a grid, each cell.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> cases = xr.DataArray(np.full((8, 8), 5), dims=("y", "x"))
        >>> cases[2:4, 3:6] = 20
        >>> blocks = cases.blockscan.identify()
        >>> int(cases.blockscan.uncertainty(blocks, 0)["core"].sum())
        6
        """
        from geoscan.api.uncertainty import uncertainty

        return uncertainty(self._holder, blocks, block, level, model)

    def track(
        self, blocks: xr.Dataset, block: int = 0, *, model: Model | str | None = None
    ) -> xr.Dataset:
        """Follow a block's footprint through time.

        Parameters
        ----------
        blocks : xarray.Dataset
            A result of ``events`` or ``identify`` on this data.
        block : int, default 0
            The block's number, as in the ``block`` coordinate.
        model : Model or str, optional
            As for ``plot``.

        Returns
        -------
        xarray.Dataset
            At each step of the footprint: ``lat_centre`` and ``lon_centre``, ``area_km2`` and
            ``n_cells`` of its valid cells, and ``mean_anomaly`` and ``peak_anomaly``. For scores
            from ``anomalies``, those are in the units of the data behind them.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> months = xr.date_range("2001", periods=120, freq="MS")
        >>> noise = np.random.default_rng(0).normal(15, 1, (120, 8, 8))
        >>> heat = xr.DataArray(noise, {"time": months}, ("time", "y", "x"))
        >>> heat[40:43, 2:6, 2:6] += 6
        >>> events = heat.blockscan.events(top=1, n_sim=0)
        >>> track = heat.blockscan.track(events, 0)
        >>> int(track["n_cells"].sel(time="2004-06-01")) >= 16
        True
        """
        from geoscan.api.track import track

        return track(self._holder, blocks, block, model)

    def report(
        self, blocks: xr.Dataset, path: str | os.PathLike[str], *, model: Model | str | None = None
    ) -> None:
        """Write one HTML file with the findings, figures and checks, which works offline.

        Parameters
        ----------
        blocks : xarray.Dataset
            A result of ``identify`` or ``events`` on this data.
        path : path-like
            The file to write, ending in ``.html``.
        model : Model or str, optional
            As for ``plot``.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> cases = xr.DataArray(np.full((8, 8), 5), dims=("y", "x"))
        >>> cases[2:4, 3:6] = 20
        >>> blocks = cases.blockscan.identify()
        >>> cases.blockscan.report(blocks, "report.html")
        """
        from geoscan.viz.report import write_report

        write_report(self._holder, blocks, Path(path), model)


class DataArrayAccessor(_Showing):
    """Find blocks in a DataArray, cut them out of it and show them."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = one_version(array)
        super().__init__(self._array)

    def identify(self, model: Model | str = "auto", **options: Any) -> xr.Dataset:
        """Find the boxes whose values are unusual.

        Parameters
        ----------
        model : Model or str, default "auto"
            A model or its lower-case name. Its arrays may be names of coordinates.
        **options
            The keywords of :func:`geoscan.identify`.

        Returns
        -------
        xarray.Dataset
            One entry per block along ``block``, best first.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> cases = xr.DataArray(np.full((8, 8), 5), dims=("y", "x"))
        >>> cases[2:4, 3:6] = 20
        >>> blocks = cases.blockscan.identify(geoscan.Poisson(expected=5))
        >>> blocks["observed"].item(), blocks["expected"].item()
        (120.0, 30.0)
        """
        return identify(self._array, model, **options)

    def events(self, direction: str = "high", **options: Any) -> xr.Dataset:
        """List the greatest events of a record, each with its box and its footprint.

        An event is a connected region in which the scores, or their running means over 3, 9, 27
        or more steps, pass a threshold. This ranks them; ``identify`` is the test. Values that
        are not scores are first standardised, as by ``anomalies`` with its defaults.

        Parameters
        ----------
        direction : {"high", "low", "both"}, default "high"
            Whether to list excesses, deficits or either.
        top : int, default 25
            How many to list.
        threshold : float, optional
            In standard deviations of each running mean. By default 1.8.
        min_size, max_size : mapping or str, optional
            Leave out events whose boxes are smaller or larger. Written as for ``identify``.
        exposure, regions : optional
            A raster of people, and boundaries with names, as for ``identify``.
        n_sim : int, optional
            The surrogate records behind the return periods: 99, or fewer for a large record.
            With 0 there are no return periods.
        seed, threads, memory, progress, client : optional
            As for :func:`geoscan.identify`. Only the seed changes the answer.

        Returns
        -------
        xarray.Dataset
            One entry per event along ``block``, most severe first.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> months = xr.date_range("2001", periods=120, freq="MS")
        >>> noise = np.random.default_rng(0).normal(15, 1, (120, 8, 8))
        >>> heat = xr.DataArray(noise, {"time": months}, ("time", "y", "x"))
        >>> heat[40:43, 2:6, 2:6] += 6
        >>> events = heat.blockscan.anomalies().blockscan.events(top=1)
        >>> events["time_start"].dt.strftime("%Y-%m").item()
        '2004-05'
        """
        from geoscan.api.events import events

        return events({"": (self._array, direction)}, **options)

    def anomalies(
        self,
        season: Any = "auto",
        trend: bool = False,
        reference: Any = None,
        spread: str | bool | None = "auto",
        transform: str | bool | None = "auto",
        *,
        climatology: xr.Dataset | str | os.PathLike[str] | None = None,
    ) -> xr.DataArray:
        """Return standardised anomalies from each cell's climatology.

        Parameters
        ----------
        season : {"auto", "year", "week", "day", "none"}, float or None, default "auto"
            The cycle to remove, or its period in steps. ``"auto"`` looks for each of the three
            that the dates can show, and for none on an axis without dates.
        trend : bool, default False
            Also remove each cell's linear trend.
        reference : slice or (start, end), optional
            The time labels, inclusive, of the period to fit. By default, all.
        spread : {"auto", "none"} or bool, default "auto"
            Let each cell's variance follow the season. ``"auto"`` does where the record needs it.
        transform : {"auto", "none"} or bool, default "auto"
            Take skewed values, such as rain, to normal scores. ``"auto"`` does likewise.
        climatology : xarray.Dataset or path-like, optional
            A result of ``climatology``, or its file, to use in place of a fit to this array.

        Returns
        -------
        xarray.DataArray
            Scores in float64, NaN at gaps and in cells that are constant or have too few values.
            They are in memory if the array is; otherwise they are worked out as they are read.

        Warns
        -----
        AssumptionWarning
            If the record is too short for a yearly cycle, or reaches too far beyond the reference.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> months = xr.date_range("2001", periods=120, freq="MS")
        >>> noise = np.random.default_rng(0).normal(15, 1, (120, 8, 8))
        >>> heat = xr.DataArray(noise, {"time": months}, ("time", "y", "x"))
        >>> scores = heat.blockscan.anomalies(trend=True)
        >>> round(float(scores.std()), 1)
        1.0
        """
        from geoscan.api.anomalies import array_anomalies

        keywords = {"season": season, "trend": trend, "reference": reference}
        return array_anomalies(
            self._array, climatology, spread=spread, transform=transform, **keywords
        )

    def climatology(self, **keywords: Any) -> xr.Dataset:
        """Fit each cell's climatology, to plot, to store and to apply to other data.

        Parameters
        ----------
        **keywords
            ``season``, ``trend``, ``reference``, ``spread`` and ``transform``, as in ``anomalies``.

        Returns
        -------
        xarray.Dataset
            ``mean`` and ``standard_deviation`` through the season, and the fit's coefficients.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> months = xr.date_range("2001", periods=120, freq="MS")
        >>> noise = np.random.default_rng(0).normal(15, 1, (120, 8, 8))
        >>> heat = xr.DataArray(noise, {"time": months}, ("time", "y", "x"))
        >>> heat.sel(time=slice("2001", "2008")).blockscan.climatology().to_netcdf("normal.nc")
        >>> heat.sel(time="2010").blockscan.anomalies(climatology="normal.nc").shape
        (12, 8, 8)
        """
        from geoscan.climatology.anomalies import climatology_of

        return climatology_of(self._array, **keywords)

    def select(
        self,
        blocks: xr.Dataset,
        block: int = 0,
        *,
        footprint: bool = False,
        model: Model | str | None = None,
    ) -> xr.DataArray:
        """Cut one block out of the array.

        Parameters
        ----------
        blocks : xarray.Dataset
            A result of ``identify`` or ``events`` on this grid.
        block : int, default 0
            The block's number, as in the ``block`` coordinate.
        footprint : bool, default False
            Cut out the least box round the block's footprint, with NaN outside the footprint.
        model : Model or str, optional
            As for ``plot``; only footprints use it.

        Returns
        -------
        xarray.DataArray
            The block's cells. One that wraps runs from its start across the seam.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> cases = xr.DataArray(np.full((8, 8), 5), dims=("y", "x"))
        >>> cases[2:4, 3:6] = 20
        >>> blocks = cases.blockscan.identify()
        >>> cases.blockscan.select(blocks, 0).values.tolist()
        [[20, 20, 20], [20, 20, 20]]
        """
        if footprint:
            from geoscan.result.labels import select_footprint

            return select_footprint(without_delays(self._array), blocks, block, model)
        return regions.select(without_delays(self._array), blocks, block)

    def mask(
        self, blocks: xr.Dataset, *, footprint: bool = False, model: Model | str | None = None
    ) -> xr.DataArray:
        """Mark the cells that lie in any of the blocks.

        Parameters
        ----------
        blocks : xarray.Dataset
            A result of ``identify`` or ``events`` on this grid, or some of its blocks.
        footprint : bool, default False
            Take each block's free-form footprint in place of its box, circle or ellipse. For
            ``identify`` on places, the array must then be the one that was scanned.
        model : Model or str, optional
            As for ``plot``; only footprints use it.

        Returns
        -------
        xarray.DataArray
            Booleans on the array's grid.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> cases = xr.DataArray(np.full((8, 8), 5), dims=("y", "x"))
        >>> cases[2:4, 3:6] = 20
        >>> blocks = cases.blockscan.identify()
        >>> int(cases.where(cases.blockscan.mask(blocks)).sum())
        120
        """
        from geoscan.result.labels import mask

        return mask(without_delays(self._array), blocks, footprint, model)

    def labels(
        self, blocks: xr.Dataset, *, footprint: bool = False, model: Model | str | None = None
    ) -> xr.DataArray:
        """Give each cell the number of the block that it lies in.

        Parameters
        ----------
        blocks : xarray.Dataset
            A result of ``identify`` or ``events`` on this grid, or some of its blocks.
        footprint : bool, default False
            Take each block's free-form footprint in place of its box, circle or ellipse. For
            ``identify`` on places, the array must then be the one that was scanned.
        model : Model or str, optional
            As for ``plot``; only footprints use it.

        Returns
        -------
        xarray.DataArray
            Integers on the array's grid, -1 outside the blocks. Where they overlap, the best
            block has the cell; in a catalogue, the event with the fewest cells.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> cases = xr.DataArray(np.full((8, 8), 5), dims=("y", "x"))
        >>> cases[2:4, 3:6] = 20
        >>> blocks = cases.blockscan.identify()
        >>> cases.blockscan.labels(blocks)[2].values.tolist()
        [-1, -1, -1, 0, 0, 0, -1, -1]
        """
        from geoscan.result.labels import labels

        return labels(without_delays(self._array), blocks, footprint, model)

    def table(self, blocks: xr.Dataset, *, model: Model | str | None = None) -> pd.DataFrame:
        """List every place with its block, and what was observed and expected there.

        Parameters
        ----------
        blocks : xarray.Dataset
            A result of ``identify`` on these places, or some of its blocks.
        model : Model or str, optional
            As for ``plot``.

        Returns
        -------
        pandas.DataFrame
            A row for each place, indexed by id. A place in a block is summed over the steps of
            the best block that holds it; any other has block -1 and is summed over all steps.
            ``footprint`` is the best block whose footprint holds it, with this ``probability``.

        Examples
        --------
        >>> import geoscan, pandas as pd
        >>> towns = pd.DataFrame({"id": list("ABCD"), "lat": [50, 51, 53, 56], "lon": 9})
        >>> towns = towns.assign(cases=[60, 10, 10, 10], people=1000)
        >>> cases = geoscan.places(towns, "id", population="people")
        >>> blocks = cases.blockscan.identify()
        >>> cases.blockscan.table(blocks)["block"].to_dict()
        {'A': 0, 'B': -1, 'C': -1, 'D': -1}
        """
        from geoscan.result.table import place_table

        return place_table(self._array, blocks, model)


class DatasetAccessor(_Showing):
    """Find blocks in one variable of a Dataset, or describe a result."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset
        super().__init__(one_version(dataset))

    def identify(self, variable: str, model: Model | str = "auto", **options: Any) -> xr.Dataset:
        """Find the boxes of one variable whose values are unusual.

        Unlike a DataArray, a Dataset can supply cell bounds, which then set areas and durations.

        Parameters
        ----------
        variable : str
            The variable to scan.
        model : Model or str, default "auto"
            A model or its lower-case name. Its arrays may be names of other variables, as in
            ``Poisson(population="pop")``.
        **options
            The keywords of :func:`geoscan.identify`.

        Returns
        -------
        xarray.Dataset
            One entry per block along ``block``, best first.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> cases = xr.DataArray(np.full((8, 8), 5), dims=("y", "x"))
        >>> cases[2:4, 3:6] = 20
        >>> data = xr.Dataset({"cases": cases, "pop": xr.full_like(cases, 1000)})
        >>> data.blockscan.identify("cases", geoscan.Poisson(population="pop"))["observed"].item()
        120.0
        """
        dataset = one_version(self._dataset)
        array = with_cell_metadata(look_up(dataset, variable, "variable"), dataset)
        return identify(array, with_named_arrays(as_model(model), dataset), **options)

    def events(self, variables: str | Mapping[str, str], **options: Any) -> xr.Dataset:
        """List the greatest events of one variable, or those of several at once.

        Parameters
        ----------
        variables : str or mapping
            A variable, or for compound events each one's direction, such as
            ``{"tas": "high", "pr": "low"}``. All must pass the threshold in the same cell and
            window. Its default is lower for several, so that independent ones pass as often.
        **options
            The keywords of :meth:`DataArray.blockscan.events`.

        Returns
        -------
        xarray.Dataset
            One entry per event along ``block``, most severe first.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> months = xr.date_range("2001", periods=120, freq="MS")
        >>> noise = np.random.default_rng(0).normal(15, 1, (120, 8, 8))
        >>> heat = xr.DataArray(noise, {"time": months}, ("time", "y", "x"))
        >>> heat[40:43, 2:6, 2:6] += 6
        >>> data = xr.Dataset({"heat": heat, "soil": 40 - heat})
        >>> events = data.blockscan.events({"heat": "high", "soil": "low"}, top=1, n_sim=0)
        >>> events["time_start"].dt.year.item()
        2004
        """
        from geoscan.api.events import dataset_events

        return dataset_events(one_version(self._dataset), variables, **options)

    def anomalies(
        self, *, climatology: xr.Dataset | str | os.PathLike[str] | None = None, **keywords: Any
    ) -> xr.Dataset:
        """Return standardised anomalies of each variable of numbers along time.

        Parameters
        ----------
        climatology : xarray.Dataset or path-like, optional
            A result of ``climatology``, or its file, to use in place of a fit to this Dataset.
        **keywords
            Those of :meth:`DataArray.blockscan.anomalies`.

        Returns
        -------
        xarray.Dataset
            The same variables. Bounds, flags and those without time are as they were.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> months = xr.date_range("2001", periods=120, freq="MS")
        >>> noise = np.random.default_rng(0).normal(15, 1, (120, 8, 8))
        >>> heat = xr.DataArray(noise, {"time": months}, ("time", "y", "x"))
        >>> scores = xr.Dataset({"heat": heat}).blockscan.anomalies(trend=True)
        >>> round(float(scores["heat"].std()), 1)
        1.0
        """
        from geoscan.api.anomalies import dataset_anomalies

        return dataset_anomalies(one_version(self._dataset), climatology, **keywords)

    def climatology(self, **keywords: Any) -> xr.Dataset:
        """Fit the climatology of each variable that ``anomalies`` would standardise.

        Parameters
        ----------
        **keywords
            Those of :meth:`DataArray.blockscan.climatology`.

        Returns
        -------
        xarray.Dataset
            For a variable ``tas``: ``tas_mean``, ``tas_standard_deviation`` and so on.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> months = xr.date_range("2001", periods=120, freq="MS")
        >>> noise = np.random.default_rng(0).normal(15, 1, (120, 8, 8))
        >>> heat = xr.DataArray(noise, {"time": months}, ("time", "y", "x"))
        >>> normal = xr.Dataset({"heat": heat}).blockscan.climatology()
        >>> round(float(normal["heat_mean"].mean()))
        15
        """
        from geoscan.api.anomalies import dataset_climatology

        return dataset_climatology(one_version(self._dataset), **keywords)

    def summary(self) -> str:
        """Describe a result of ``identify``, ``events`` or ``backtest`` in plain words.

        Returns
        -------
        str
            A headline and any failed checks, then as many of the strongest blocks as fit a
            screen: where each is, how large an effect and how sure.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> cases = xr.DataArray(np.full((8, 8), 5), dims=("y", "x"))
        >>> cases[2:4, 3:6] = 20
        >>> blocks = cases.blockscan.identify()
        >>> text = blocks.blockscan.summary()
        >>> "120" in text  # the cases observed
        True
        """
        if alerts.is_backtest(self._dataset):
            return alerts.summary(self._dataset)
        return summarise(self._dataset)

    def plot_null(self, *, ax: Axes | None = None) -> Figure:
        """Draw a result's simulated maxima, with its critical value and its blocks' scores.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn in.

        Examples
        --------
        >>> import geoscan, numpy as np, xarray as xr
        >>> cases = xr.DataArray(np.full((8, 8), 5), dims=("y", "x"))
        >>> cases[2:4, 3:6] = 20
        >>> blocks = cases.blockscan.identify()
        >>> blocks.blockscan.plot_null().savefig("null.png")
        """
        require_plot_extra()
        from geoscan.viz.figures import plot_null

        return plot_null(self._dataset, ax)

    def to_file(
        self,
        path: str | os.PathLike[str],
        data: xr.DataArray | xr.Dataset | None = None,
        *,
        model: Model | str | None = None,
    ) -> None:
        """Write a result in the format that the file's name asks for, as ``--out`` does.

        Parameters
        ----------
        path : path-like
            Ends in ``.nc``, ``.csv``, ``.geojson``, ``.gpkg``, ``.shp`` or ``.kml``.
        data : xarray.DataArray or Dataset, optional
            What was scanned. It is needed for a label grid, ``NAME.labels.nc``, and for a row for
            each place, such as ``NAME.places.csv``.
        model : Model or str, optional
            As for ``plot``.

        Examples
        --------
        >>> import geoscan, pandas as pd
        >>> towns = pd.DataFrame({"id": list("ABCD"), "lat": [50, 51, 53, 56], "lon": 9})
        >>> towns = towns.assign(cases=[60, 10, 10, 10], people=1000)
        >>> cases = geoscan.places(towns, "id", population="people")
        >>> blocks = cases.blockscan.identify()
        >>> blocks.blockscan.to_file("clusters.gpkg")
        >>> blocks.blockscan.to_file("clusters.places.csv", cases)
        >>> len(pd.read_csv("clusters.places.csv"))
        4
        """
        from geoscan.io.results import files_behind, write_result

        write_result(as_result(self._dataset), Path(path), data, files_behind(self._dataset), model)

    def to_geojson(self, path: str | os.PathLike[str]) -> None:
        """Write a result's blocks as GeoJSON (RFC 7946), split at the antimeridian.

        Parameters
        ----------
        path : path-like
            The file to write.

        Examples
        --------
        >>> import geoscan, pandas as pd
        >>> towns = pd.DataFrame({"id": list("ABCD"), "lat": [50, 51, 53, 56], "lon": 9})
        >>> towns = towns.assign(cases=[60, 10, 10, 10], people=1000)
        >>> cases = geoscan.places(towns, "id", population="people")
        >>> blocks = cases.blockscan.identify()
        >>> blocks.blockscan.to_geojson("clusters.geojson")
        """
        from geoscan.io.atomic import check_writable
        from geoscan.io.gis import write_geojson
        from geoscan.io.results import files_behind

        check_writable(Path(path), files_behind(self._dataset))
        write_geojson(self._dataset, Path(path))
