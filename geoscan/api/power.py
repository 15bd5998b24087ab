"""How strong a block must be to be found, measured by planting blocks in simulated data."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoscan.coords.earth.georeference import geometry_of
from geoscan.coords.layout import Layout
from geoscan.coords.settings import as_model, for_each_scan
from geoscan.coords.sizes import size_limits
from geoscan.coords.values.arrays import as_labelled
from geoscan.core.domain import Domain
from geoscan.core.footprint import Footprint
from geoscan.core.source import Positions, Source
from geoscan.errors import InputError
from geoscan.models import Model, choose_model
from geoscan.models.context import Context
from geoscan.models.world import World
from geoscan.result.extents import units_of
from geoscan.scan import engine
from geoscan.scan.calibration import TIE
from geoscan.scan.options import Options

Sizes = Mapping[str, int | str] | str

#: Runs share a calibration, their main cost, in groups of this many. The groups are smaller where
#: the null is estimated from each run's data, and so differs between runs.
GROUP, ESTIMATED_GROUP = 40, 10
#: The search for a strength starts near the z that a scan just detects. Its steps are short enough
#: to interpolate between, and reach 66 times that strength or a 66th of it.
FIRST_Z, STEP, MOST_STEPS = 4.5, 1.3, 16
#: Each run holds whole copies of the field, of 134 MB at this size, and there are many runs.
MOST_CELLS = 1 << 24


def power(
    array: xr.DataArray | ArrayLike,
    model: Model | str,
    *,
    size: Sizes,
    target: float = 0.8,
    runs: int = 200,
    alpha: float = 0.05,
    direction: str = "high",
    min_size: Sizes | None = None,
    max_size: Sizes | None = None,
    search: str = "multiscale",
    penalty: str = "kou",
    periodic: str | Sequence[str] | None = "auto",
    prospective: bool = False,
    n_sim: int = 999,
    seed: int = 0,
    threads: int | None = None,
) -> xr.Dataset:
    """Find how strong a block of a given size must be for a scan to find it.

    Data is simulated from the model as fitted to ``array``, with one block planted at a random
    place that holds data. The block is found if the scan's best block is significant and
    overlaps it. The answer is an average over places: where few people live, it takes more.
    ``Endemic`` and places are refused.

    Parameters
    ----------
    array : xarray.DataArray or array_like
        Typical data. It sets the grid, the gaps, and whatever the model estimates.
    model : Model or str
        As for ``identify``. Noise that the model estimates is drawn as it was estimated from
        ``array``, and each scan estimates it anew.
    size : mapping or str
        The block's sides, written as ``max_size`` is. It spans all of a dim that is left out.
    target : float, default 0.8
        The chance of finding the block.
    runs : int, default 200
        Simulated data sets at each strength.
    alpha, direction, min_size, max_size, search, penalty, periodic, prospective, n_sim
        The scan, as for ``identify``. The block is a deficit if ``direction`` is ``"low"``, and
        ends at the last step if the scan is prospective.
    seed, threads
        As for ``identify``.

    Returns
    -------
    xarray.Dataset
        ``needed``: the relative risk, or for measurements the shift in the data's units. Along
        ``strength``, the ``power`` measured at each strength tried and its ``standard_error``.

    Raises
    ------
    InputError
        If the model cannot be simulated, or no strength reaches the target.

    Notes
    -----
    ``needed`` is where the measured power crosses ``target``. It has the Monte Carlo error of
    ``runs``, and that of the critical value from ``n_sim``. Runs share a calibration in groups of
    40, or of 10 where the model estimates the noise. For ``Permutation``, the counts are Poisson
    about the expected values of ``array``.

    It costs about a thousand uncalibrated scans and, for models that condition on the counts,
    about 25 calibrations. With ``penalty="balanced"``, those models calibrate every run.

    Examples
    --------
    >>> import numpy as np, geoscan
    >>> white = geoscan.Gaussian(0, 1, correlation="none")
    >>> plan = geoscan.power(np.zeros(400), white, size={"dim_0": 25}, runs=40, n_sim=99)
    >>> round(float(plan["needed"]))
    1
    """
    if n_sim == 0:
        raise InputError("With n_sim=0 no block can be significant. Raise n_sim, to 999 say.")
    data = as_labelled(array, time_first=bool(prospective))
    layout = Layout.of(data, None, periodic)
    if prospective:
        layout.require_present()
    geometry = geometry_of(data, layout)
    smallest, largest = size_limits(layout, geometry, min_size, max_size)
    options = Options(
        alpha=alpha,
        direction=direction,
        max_blocks=1,
        min_size=smallest,
        max_size=largest,
        search=search,
        penalty=penalty,
        prospective=prospective,
        n_sim=n_sim,
        shortcut=False,
        seed=seed,
        threads=threads,
    )
    sides = size_limits(layout, geometry, None, size)[1]
    _check(data, sides, target, runs, alpha)
    assert sides is not None
    sides = tuple(map(min, sides, layout.shape))
    fitted, world = _fitted(data, as_model(model), layout)
    domain, cells = layout.domain, math.prod(sides)
    sign = -1 if direction == "low" else 1

    def strength(step: float) -> float:
        return sign * step if world.shifts else math.exp(sign * step)

    curve = _bracket(
        lambda step: _share_found(fitted, world, domain, sides, strength(step), runs, options),
        FIRST_Z * world.size / math.sqrt(cells)
        if world.shifts
        else math.log1p(FIRST_Z / math.sqrt(world.size * cells)),
        target,
        math.inf if world.shifts else math.log(1e4),
    )
    steps, shares = np.array(sorted(curve.items())).T
    above = int(np.argmax(shares >= target))
    needed = np.interp(target, shares[above - 1 : above + 1], steps[above - 1 : above + 1])
    effect = {"long_name": "relative risk"}
    if world.shifts:
        effect = {"long_name": "mean shift", **units_of(data.attrs)}
    return xr.Dataset(
        {
            "needed": ((), strength(float(needed)), effect),
            "power": ("strength", shares),
            "standard_error": ("strength", np.sqrt(shares * (1 - shares) / runs)),
        },
        {"strength": ("strength", [strength(step) for step in steps], effect)},
        {
            "model": fitted.name,
            "size": ", ".join(f"{dim}={n}" for dim, n in zip(layout.dims, sides, strict=True)),
            "target": target,
            "runs": runs,
            "alpha": alpha,
        },
    )


def _check(data: xr.DataArray, sides: object, target: object, runs: object, alpha: float) -> None:
    if sides is None:
        raise InputError(f"size names no side of the block. Give one: {{{data.dims[0]!r}: 4}}.")
    if not isinstance(target, numbers.Real) or not alpha < float(target) < 1:
        raise InputError(f"target={target!r} must lie between alpha and 1, such as 0.8.")
    if not isinstance(runs, numbers.Integral) or int(runs) < 20:
        raise InputError(f"runs={runs!r} must be a whole number, 20 or more.")
    if data.size > MOST_CELLS:
        raise InputError(
            f"The array has {data.size:,} cells, and power scans hundreds like it in memory. "
            f"Crop or coarsen it to {MOST_CELLS:,}."
        )


def _fitted(data: xr.DataArray, asked: Model | str, layout: Layout) -> tuple[Model, World]:
    domain, source = layout.domain, layout.source(data.variable, {}).loaded()
    if not domain.regular:
        raise InputError("power plants boxes, which places do not have. Pass a grid.")
    model = choose_model(for_each_scan(asked, data, layout)({}), source, domain)
    world = model.world(source, Context(domain, functools.partial(engine.explore, Options())))
    if not world.size > 0:
        raise InputError(
            "The array is constant, so it sets no noise or rate to simulate. Pass typical "
            "data, or state them: Gaussian(sigma=...), Poisson(expected=...)."
        )
    return dataclasses.replace(model, **world.held), world


def _share_found(
    model: Model,
    world: World,
    domain: Domain,
    sides: tuple[int, ...],
    strength: float,
    runs: int,
    options: Options,
) -> float:
    """Scan planted data. Every strength meets the same places and, as far as it can, noise."""
    found, critical = 0, math.inf
    ranking = dataclasses.replace(options, top=1, n_sim=0)
    for run in range(runs):
        rng = np.random.default_rng([options.seed, run])
        start, cells = _place(rng, world, domain, sides, options.prospective)
        mean = np.nan_to_num(world.mean)
        mean[cells] = mean[cells] + strength if world.shifts else mean[cells] * strength
        data = Source.of(np.where(np.isnan(world.mean), np.nan, world.draw(rng, mean)))
        # Balanced penalties come from the calibration, so scores without it would differ.
        if (
            run % (ESTIMATED_GROUP if world.estimated else GROUP) == 0
            or options.penalty == "balanced"
        ):
            outcome = engine.run(data, model, domain, dataclasses.replace(options, top=1))
            critical = outcome.critical_value
        else:
            outcome = engine.run(data, model, domain, ranking)
        planted = Footprint.of(domain.shape, np.array([start, np.add(start, sides)]))
        for block in outcome.blocks:
            found += block.footprint.overlaps(planted) and block.search_score > critical + TIE
    return found / runs


def _place(
    rng: np.random.Generator,
    world: World,
    domain: Domain,
    sides: tuple[int, ...],
    prospective: bool,
) -> tuple[list[int], tuple[Positions, ...]]:
    """Choose where a block starts, evenly among the places where it would hold data."""
    axes = list(zip(domain.shape, sides, domain.periodic, strict=True))
    for _ in range(100_000):
        start = [int(rng.integers(n if wraps else n - side + 1)) for n, side, wraps in axes]
        if prospective:
            start[0] = axes[0][0] - sides[0]
        runs = ((at + np.arange(side)) % n for at, (n, side, _) in zip(start, axes, strict=True))
        cells = np.ix_(*runs)
        if not np.isnan(world.mean[cells]).all():
            return start, cells
    raise InputError("Hardly any block of this size holds data. Crop the array to its data.")


def _bracket(
    measure: Callable[[float], float], step: float, target: float, largest: float
) -> dict[float, float]:
    """Measure the power at steps on both sides of the target, and once between the nearest."""
    curve = {step: measure(step)}
    factor = STEP if curve[step] < target else 1 / STEP
    for _ in range(MOST_STEPS):
        last, step = step, step * factor
        if step > largest:
            break
        curve[step] = measure(step)
        if (curve[step] < target) != (curve[last] < target):
            curve[(last + step) / 2] = measure((last + step) / 2)
            return curve
    raise InputError(
        f"No strength gives a power of {target:g}: those tried gave {min(curve.values()):.2f} to "
        f"{max(curve.values()):.2f}. Change the target, or choose a size that the scan can find."
    )
