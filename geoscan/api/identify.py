"""``identify``: the entry point behind the accessors and the command line."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from geoscan.api.single import run_array
from geoscan.models import Model
from geoscan.scan.options import KEYWORDS


def identify(
    array: xr.DataArray | ArrayLike,
    model: Model | str = "auto",
    *,
    dims: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    direction: str = "high",
    max_blocks: int | None = None,
    top: int = 0,
    min_size: Mapping[str, int | str] | str | None = None,
    max_size: Mapping[str, int | str] | str | None = None,
    search: str = "multiscale",
    c: float | None = None,
    zeta: float | None = None,
    penalty: str = "auto",
    shape: str = "auto",
    max_share: float | None = None,
    max_radius: float | str | None = None,
    min_cases: int | None = None,
    min_risk: float | None = None,
    joint: str | None = None,
    periodic: str | Sequence[str] | None = "auto",
    prospective: bool = False,
    exposure: Any = None,
    regions: Any = None,
    n_sim: int = 999,
    shortcut: bool = True,
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    cache: bool = True,
    progress: bool | None = None,
    client: Any = None,
    **unknown: object,
) -> xr.Dataset:
    """Find the boxes of a grid, or the groups of places, whose values are unusual.

    Each box is scored by ``|z| - sqrt(2 log(e N / |I|))``, where ``z`` is the signed root of
    twice its log likelihood ratio and ``|I| / N`` is its share of the data. Scores are judged
    against the largest score in each of ``n_sim`` simulated fields with no signal.

    A keyword is honoured, refused by name, or met with a warning that it has no effect, as
    ``n_sim``, ``shortcut`` and ``seed`` are with ``Endemic``.

    Parameters
    ----------
    array : xarray.DataArray or array_like
        Numbers, with NaN or masked cells as gaps. The dims of a plain array are called
        ``dim_0``, ``dim_1`` and so on. An array whose latitude and longitude, or y and x, lie
        along one dim is scanned as places: see :func:`geoscan.places`.
    model : Model or str, default "auto"
        A model such as ``Poisson(population=pop)``, or its lower-case name for its defaults.
        ``"auto"`` takes non-negative whole numbers as counts, unless their ``units`` are
        physical, and anything else as Gaussian. On places, a model that is given no baseline
        takes the array's ``controls``, ``trials``, ``expected`` or ``population`` coordinate,
        scaled to the total of cases, and ``"auto"`` chooses the model that fits it.
    dims : str or sequence of str, optional
        The dims that boxes span; all by default. Each index of the others is its own scan, with
        its own ``alpha``, ``top`` and ``max_blocks``. Left out, it warns of a dim that has no
        order, such as ensemble members or text labels.
    alpha : float, default 0.05
        The chance that a scan of pure noise reports any significant block.
    direction : {"high", "low", "both"}, default "high"
        Whether to look for excesses, deficits or either.
    max_blocks : int, optional
        Stop after this many blocks. By default there is no limit.
    top : int, default 0
        Return at least this many of the best blocks, significant or not.
    min_size, max_size : mapping or str, optional
        Limits on a block's sides, in cells or with units: ``{"time": 8, "lat": "5deg"}``. A lone
        ``"28D"`` limits time, and a lone ``"300km"`` both sides on the map. Along a dim of
        places, the size is a number of places.
    search : {"multiscale", "paper", "exhaustive"}, default "multiscale"
        A tuned family of boxes with refined edges, the paper's sets, or every box.
    c, zeta : float, optional
        The constants of the paper's sets, for ``search="paper"``. By default ``c`` is 6 for a
        series and otherwise 1, and ``zeta`` is 0.5.
    penalty : {"auto", "kou", "balanced", "none"}, default "auto"
        The paper's penalty on small boxes, one that gives each size of box the same chance of a
        false alarm, or none, which ranks by ``z``. ``"auto"`` is the paper's on a grid.
    shape : {"auto", "circle", "ellipse", "box"}, default "auto"
        ``"auto"`` is boxes on a grid, and ``"ellipse"``, which includes circles, on places.
        ``"circle"`` is SaTScan's. ``"box"`` takes places in their stored order, as on a line.
    max_share : float, optional
        The greatest share of the population that a block may hold. By default a half, but all
        on a grid whose baseline is known. ``Robust`` counts it in bins, full or not.
    max_radius : float or str, optional
        The greatest radius of a block of places, such as ``"50km"``. A number is in km, or in
        the units of y and x if the places have those.
    min_cases : int, optional
        The fewest cases that an excess may hold.
    min_risk : float, optional
        The least ratio of observed to expected in an excess. A deficit needs its inverse or less.
    joint : str, optional
        A dim of streams of counts, such as diseases or age groups. Each has its own baseline, and
        a block pools those that fit it best. The result lists them in ``streams``, with their
        ``stream_observed`` and ``stream_expected``.
    periodic : str or sequence of str, default "auto"
        The dims along which a block may wrap. ``"auto"`` wraps a longitude that closes the
        circle; with None, nothing wraps.
    prospective : bool, default False
        Search only blocks that reach the last time step. Time is the first axis of a plain array.
    exposure : xarray.DataArray or path-like, optional
        A raster of people, on the data's grid or another, or their number at each place. The
        result's ``exposure`` counts those in each footprint.
    regions : path-like, GeoDataFrame or mapping of names to shapes, optional
        Boundaries with names. The result's ``regions`` lists those hit, by the area covered.
    n_sim : int, default 999
        The number of simulated fields. With 0, blocks are ranked and p-values are NaN.
    shortcut : bool, default True
        Allow fewer simulations on a very large grid, or once no block can be significant. The
        result says when there were fewer.
    seed : int, default 0
        Fixes the simulations, whatever the number of threads.
    threads : int, optional
        By default, every available core.
    memory : int or str, optional
        Bytes to work in, or a size such as ``"256MB"``. Larger data is read in slabs. By default
        1 GiB, or half of what is free if that is less.
    cache : bool, default True
        Reuse simulations from memory and disk. The folder is safe to delete, and the variable
        ``GEOSCAN_CACHE_DIR`` moves it.
    progress : bool, optional
        Show a bar on stderr. By default only long runs on a terminal or in a notebook do.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run the simulations on. The result is the same.

    Returns
    -------
    xarray.Dataset
        One entry per block along ``block``, best first; of length 0 when nothing is found.

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Warns
    -----
    AssumptionWarning
        If the data contradicts the model.

    Examples
    --------
    >>> import numpy as np, geoscan
    >>> field = np.random.default_rng(0).standard_normal((40, 40))
    >>> field[10:20, 5:15] += 3
    >>> blocks = geoscan.identify(field, geoscan.Gaussian(0, 1, correlation="none"))
    >>> int(blocks.dim_0_start[0]), int(blocks.dim_0_end[0])
    (10, 19)
    """
    given = locals()
    return run_array(array, model, {name: given[name] for name in KEYWORDS} | unknown)[0]
