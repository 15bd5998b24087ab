"""A fitted climatology as plain data, which is bound to no dates."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.climatology.amounts import Amounts, DryShare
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
    def of_amounts(self) -> bool:
        """Whether the values are amounts, such as rain."""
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

        fit, profiles, zeros = regression(""), [], []
        for number, cycle in enumerate(self.basis.cycles):
            phases = Phases.of(cycle, times)
            if f"variance_mean_{number}" in arrays:
                tables = (arrays[f"variance_{part}_{number}"] for part in Profile._fields)
                profiles.append((phases, Profile(*tables)))
            if f"zeros_cycle_{number}" in arrays:
                zeros.append((phases, arrays[f"zeros_cycle_{number}"]))
        if not self.of_amounts:
            curve = settings["curve"] and QuantileMap(*settings["curve"])
            return Distribution(fit, Variance(fit, profiles) if profiles else None, curve)
        amounts = Amounts(
            settings["power"],
            Variance(regression(POWERS), profiles),
            DryShare(arrays["zeros_level"], zeros, arrays["zeros_slope"], design.time),
            len(self.times),
            settings["least_variation"],
        )
        bands = tuple(
            Band(low, high, QuantileMap(*curve)) for low, high, curve in settings["bands"]
        )
        return Distribution(fit, amounts, bands=bands)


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
        arrays |= {"zeros_level": shape.dry.level, "zeros_slope": shape.dry.slope}
        arrays |= {f"zeros_cycle_{numbers[p.name]}": table for p, table in shape.dry.cycles}
    for prefix, fit in fits.items():
        settings |= {prefix + name: getattr(fit, name) for name in OF_FIELD}
        arrays |= {prefix + name: getattr(fit, name) for name in OF_CELLS}
    return settings, arrays
