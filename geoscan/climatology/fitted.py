"""A fitted climatology as plain data, which is bound to no dates."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.climatology.amounts import Amounts, Share
from geoscan.climatology.bounds import FloorAndCeiling
from geoscan.climatology.distribution import Band, Distribution
from geoscan.climatology.phases import Phases, Profile
from geoscan.climatology.regression import Regression
from geoscan.climatology.seasons import Basis, Cycle
from geoscan.climatology.skew import QuantileMap
from geoscan.climatology.steps import Sampling
from geoscan.climatology.terms import Design
from geoscan.climatology.variance import Variance
from geoscan.core.source import Floats, Positions

#: What a regression holds for the whole field, and for each cell or pattern of gaps.
OF_FIELD = ("own", "shared", "shared_coefficients", "autocorrelation", "inflation")
OF_CELLS = ("centre", "coefficients", "count", "freedom", "squares", "pattern", "inverses")
#: Begins the names of a second regression, of the powers of positive amounts.
POWERS = "power_"
#: The bounds that are not stored.
OF_RAIN = {"floor": 0.0, "ceiling": np.inf, "trace": 0.0}
#: Begin the names of the shares on the floor and on the ceiling.
SHARES = {1: "zeros", -1: "on_ceiling"}


@dataclass(frozen=True, eq=False)
class Climatology:
    """All that turns values into scores. Its names are those of the stored format."""

    sampling: Sampling
    basis: Basis
    times: Floats  # of the fitted steps
    units: str
    description: str
    settings: dict[str, Any]  # what holds for the whole field
    arrays: dict[str, NDArray[Any]]  # cells last, or for the inverses, patterns of gaps

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> Climatology:
        """Undo ``tree``, also after it has been through JSON."""
        basis = tree["basis"] | {"cycles": [Cycle(**each) for each in tree["basis"]["cycles"]]}
        rest = {name: part for name, part in tree.items() if name not in ("sampling", "basis")}
        return cls(Sampling(**tree["sampling"]), Basis(**basis), **rest)

    def tree(self) -> dict[str, Any]:
        """Return the contents as nested dicts and lists, with arrays among the leaves."""
        return vars(self) | {
            name: dataclasses.asdict(vars(self)[name]) for name in ("sampling", "basis")
        }

    @property
    def terms(self) -> list[int]:
        """The columns of the basis that the mean uses."""
        return [*self.settings["own"], *self.settings["shared"]]

    @property
    def has_trend(self) -> bool:
        """Whether the mean has a straight line."""
        return self.basis.trend is not None

    @property
    def of_amounts(self) -> bool:
        """Whether the values have bounds, as amounts of rain do."""
        return "power" in self.settings

    def take(self, cells: Positions) -> Climatology:
        """Return the climatology of some cells, in that order."""
        arrays = {
            name: array if name.endswith("inverses") else array.take(cells, axis=-1)
            for name, array in self.arrays.items()
        }
        for prefix in ("", POWERS) if self.of_amounts else ("",):
            pattern, inverses = f"{prefix}pattern", f"{prefix}inverses"
            kept, arrays[pattern] = np.unique(arrays[pattern], return_inverse=True)
            arrays[inverses] = arrays[inverses].take(kept, axis=1)
        return dataclasses.replace(self, arrays=arrays)

    def at(self, times: Floats, design: Design | None = None) -> Distribution:
        """Return the distribution of the steps at some times; by default with all its terms."""
        settings, arrays, design = self.settings, self.arrays, design or self.basis.design(times)

        def regression(prefix: str) -> Regression:
            held = {name: settings[prefix + name] for name in OF_FIELD}
            held |= {name: arrays[prefix + name] for name in OF_CELLS}
            return Regression(
                matrix=design.matrix[:, held["own"]],
                common=design.matrix[:, held["shared"]] @ held["shared_coefficients"],
                fitted=np.isin(times, self.times),
                **held,
            )

        fit, profiles = regression(""), []
        cycles = list(enumerate(Phases.of(cycle, times) for cycle in self.basis.cycles))
        for number, phases in cycles:
            if f"variance_mean_{number}" in arrays:
                tables = (arrays[f"variance_{part}_{number}"] for part in Profile._fields)
                profiles.append((phases, Profile(*tables)))
        curve = settings["curve"] and QuantileMap(*settings["curve"])
        if not self.of_amounts:
            return Distribution(fit, Variance(fit, profiles) if profiles else None, curve)

        def share(name: str) -> Share:
            tables = [(p, arrays[key]) for n, p in cycles if (key := f"{name}_cycle_{n}") in arrays]
            level, slope = arrays[f"{name}_level"], arrays[f"{name}_slope"]
            return Share(level, tables, slope, design.time, fit.fitted, len(self.times))

        amounts = Amounts(
            settings["power"],
            FloorAndCeiling(
                **{name: arrays.get(name, 0 * fit.freedom + x) for name, x in OF_RAIN.items()}
            ),
            Variance(regression(POWERS), profiles),
            {sign: share(name) for sign, name in SHARES.items() if f"{name}_level" in arrays},
            settings["least_variation"],
        )
        bands = tuple(
            Band(low, high, QuantileMap(*curve)) for low, high, curve in settings["bands"]
        )
        return Distribution(fit, amounts, curve, bands)


def contents(distribution: Distribution, basis: Basis) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a climatology's settings and arrays: what does not depend on the steps fitted."""
    fits, shape, curve = {"": distribution.fit}, distribution.shape, distribution.curve
    numbers = {cycle.name: number for number, cycle in enumerate(basis.cycles)}
    settings: dict[str, Any] = {"curve": curve and dataclasses.astuple(curve)}
    arrays = {}
    for phases, profile in distribution.variance.profiles:
        for part, table in profile._asdict().items():
            arrays[f"variance_{part}_{numbers[phases.name]}"] = table
    if isinstance(shape, Amounts):
        fits[POWERS] = shape.variance.fit
        settings |= {"power": shape.power, "least_variation": shape.least_variation}
        settings["bands"] = [(*b[:2], dataclasses.astuple(b.curve)) for b in distribution.bands]
        arrays |= {name: x for name, x in vars(shape.bounds).items() if (x != OF_RAIN[name]).any()}
        for sign, share in shape.shares.items():
            name = SHARES[sign]
            arrays |= {f"{name}_level": share.level, f"{name}_slope": share.slope}
            arrays |= {f"{name}_cycle_{numbers[p.name]}": table for p, table in share.cycles}
    for prefix, fit in fits.items():
        settings |= {prefix + name: getattr(fit, name) for name in OF_FIELD}
        arrays |= {prefix + name: getattr(fit, name) for name in OF_CELLS}
    return settings, arrays
