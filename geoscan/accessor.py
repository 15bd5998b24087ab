"""``.blockscan`` on xarray's DataArray and Dataset."""

from __future__ import annotations

from typing import Any

import xarray as xr

from geoscan.api import identify
from geoscan.labels import regions
from geoscan.labels.arrays import as_labelled
from geoscan.labels.baselines import as_model, look_up, with_named_arrays
from geoscan.labels.bounds import with_cell_metadata
from geoscan.labels.summary import summarise
from geoscan.models import Model


class DataArrayAccessor:
    """Find blocks in a DataArray and cut them out of it."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def identify(self, model: Model | str = "auto", **options: Any) -> xr.Dataset:
        """Find the boxes whose values are unusual.

        Parameters
        ----------
        model : Model or str
            A model or its lower-case name. Its arrays may be names of coordinates.
        **options
            The keywords of :func:`geoscan.identify`.

        Returns
        -------
        xarray.Dataset
            One entry per block along ``block``, best first.
        """
        return identify(self._array, model, **options)

    def anomalies(
        self, season: Any = "auto", trend: bool = False, reference: Any = None
    ) -> xr.DataArray:
        """Return standardised departures from each cell's normal.

        Parameters
        ----------
        season
            The seasonal cycle to remove; ``"auto"`` chooses it from the time step.
        trend : bool
            Also remove each cell's linear trend.
        reference : slice or (start, end), optional
            The time labels, inclusive, of the period that sets the normal. By default, all.

        Returns
        -------
        xarray.DataArray
            The anomalies, on the array's grid.
        """
        from geoscan.labels.anomalies import anomalies

        return anomalies(as_labelled(self._array), season, trend, reference)

    def select(self, blocks: xr.Dataset, block: int = 0) -> xr.DataArray:
        """Cut one block out of the array.

        Parameters
        ----------
        blocks : xarray.Dataset
            A result of ``identify`` on this grid.
        block : int
            The block's number, as in the ``block`` coordinate.

        Returns
        -------
        xarray.DataArray
            The block's cells. One that wraps runs from its start across the seam.
        """
        return regions.select(self._array, blocks, block)

    def mask(self, blocks: xr.Dataset) -> xr.DataArray:
        """Mark the cells that lie in any of the blocks.

        Parameters
        ----------
        blocks : xarray.Dataset
            A result of ``identify`` on this grid, or some of its blocks.

        Returns
        -------
        xarray.DataArray
            Booleans on the array's grid.
        """
        return regions.mask(self._array, blocks)


class DatasetAccessor:
    """Find blocks in one variable of a Dataset, or describe a result."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def identify(self, variable: str, model: Model | str = "auto", **options: Any) -> xr.Dataset:
        """Find the boxes of one variable whose values are unusual.

        Unlike a DataArray, a Dataset can supply cell bounds, which then set areas and durations.

        Parameters
        ----------
        variable : str
            The variable to scan.
        model : Model or str
            A model or its lower-case name. Its arrays may be names of other variables, as in
            ``Poisson(population="pop")``.
        **options
            The keywords of :func:`geoscan.identify`.

        Returns
        -------
        xarray.Dataset
            One entry per block along ``block``, best first.
        """
        array = with_cell_metadata(look_up(self._dataset, variable, "variable"), self._dataset)
        return identify(array, with_named_arrays(as_model(model), self._dataset), **options)

    def summary(self) -> str:
        """Describe a result of ``identify`` in plain words.

        Returns
        -------
        str
            A headline, then a line per block: where it is, how large an effect and how sure.
        """
        return summarise(self._dataset)
