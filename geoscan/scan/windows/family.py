"""Windows on places, as a family of the engine."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from geoscan.core.cluster import Cluster
from geoscan.core.domain import Points
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.kernels.spec import LANES, Rule
from geoscan.scan import limits
from geoscan.scan.boxes.families import COUNT, Side
from geoscan.scan.family import Family
from geoscan.scan.options import Options
from geoscan.scan.search import Search
from geoscan.scan.simulation import Replicates
from geoscan.scan.windows.chains import Limits, Shape, atlas_of
from geoscan.scan.windows.replicates import WindowReplicates
from geoscan.scan.windows.search import WindowSearch
from geoscan.scan.windows.tables import Periods, running_sums
from geoscan.scan.workers import Workers

#: Below 2**17, since ``in_order`` packs the number of a place into 17 bits.
MAX_PLACES = 100_000
#: Each holds a factor for every lane, so 128 MB a batch at this many.
MAX_INTERVALS = 2_000_000
#: Windows times intervals. At this many, one batch of replicates takes several minutes.
MAX_CANDIDATES = 3 * 10**11
#: SaTScan's default. A window with more of the population is better told as a low outside it.
USUAL_SHARE = 0.5

#: The default is the first of these sets that makes at most so many candidates through time.
#: A long ellipse can fit noise in more ways, so it pays a handicap.
SHAPES = (
    (5e7, (Shape(1, 1, 128), Shape(2, 6, 16, 0.15), Shape(4, 12, 16, 0.3))),
    (1e8, (Shape(1, 1, 64), Shape(3, 6, 8, 0.2))),
    (math.inf, (Shape(1, 1, 32),)),
)
#: A network has no ellipses, so its default is every circle, if that makes at most so many
#: candidates: about ten seconds of replicates.
ALL_CIRCLES = 2e8
#: And at most so many intervals, which are those of ten years of weeks.
FEW_INTERVALS = 140_000
#: The part of Kou's penalty that default windows pay. All of it hides small rural clusters.
KOU_WEIGHT = 0.3


def _check_count(intervals: int, windows: int) -> None:
    for count, limit, what in (
        (intervals, MAX_INTERVALS, "intervals of time"),
        (intervals * windows, MAX_CANDIDATES, "windows"),
    ):
        if count > limit:
            raise InputError(
                f"The scan would visit {count:.2g} {what}; the limit is {limit:.0e}. Use the "
                "default shape and search, or set max_size along time, max_radius or max_share."
            )


def _time(axes: tuple[Side, ...]) -> Side:
    return axes[0] if len(axes) > 1 else Side(1, 1, 1)


def _exhaustive(options: Options) -> bool:
    return options.shape == "circle" or options.search == "exhaustive"


class Windows(Family):
    """Circles and ellipses round each place, each over intervals of time."""

    domain: Points

    @staticmethod
    def check(axes: tuple[Side, ...], options: Options) -> None:
        """See ``Family.check``."""
        places = axes[-1].length
        if places > MAX_PLACES:
            raise InputError(
                f"There are {places:,} places; the limit is {MAX_PLACES:,}. Merge them into "
                "larger areas, or put them on a grid."
            )
        if len(axes) > 2:
            raise InputError(
                "Windows span places and at most one other dim, such as time. Name just those in "
                "dims."
            )
        if any(axis.periodic for axis in axes) or axes[-1].anchored:
            raise InputError(
                "On places nothing wraps, and only time can end at the present. Drop periodic, "
                "or prospective if there is no time."
            )
        if options.search == "paper":
            raise InputError(
                "search='paper' lists boxes on a grid. On places, choose a shape instead."
            )
        side = _time(axes)
        intervals = int(Periods.runs_of(side, _exhaustive(options))[:, COUNT].sum())
        bounded = options.max_radius is not None or axes[-1].most < places
        windows = places * places * (options.max_share or USUAL_SHARE)
        _check_count(intervals, int(windows) if _exhaustive(options) and not bounded else places)
        edges = (side.most if side.anchored else side.length) + 1
        need = edges * places * (17 + 4 * LANES * bool(options.n_sim))
        limits.threads_that_fit(need, 1, options.memory, "The scan")

    def __post_init__(self) -> None:
        if self.domain.sites.routes:
            self.options = self._on_a_network()
        axes, options = self.axes, self.options
        side, source = axes[-1], self.field.mass.source
        masses = source.read(0, side.length) if len(axes) == 1 else np.zeros(side.length)
        for _, slab in source.slabs() if len(axes) > 1 else ():
            masses += slab.sum(axis=0)
        self._share = options.max_share or (USUAL_SHARE if np.count_nonzero(masses) > 1 else 1.0)
        radius = math.inf if options.max_radius is None else float(options.max_radius)
        self.periods = Periods.of(_time(axes), _exhaustive(options))
        shapes = self._shapes()[: 1 if self.domain.sites.routes else None]
        self.atlas = atlas_of(
            self.domain.sites, masses, shapes, Limits(self._share, radius, side.least, side.most)
        )
        self._list_windows()
        aspects = " and ".join(f"{shape.aspect}:1" for shape in shapes[1:])
        circles = "circles" + " along the network" * bool(self.domain.sites.routes)
        self.details["windows"] = circles + f" and ellipses of {aspects}" * bool(aspects)

    def _on_a_network(self) -> Options:
        options, places = self.options, self.axes[-1]
        if options.shape == "ellipse":
            raise InputError("A network has no directions, and so no ellipses. Drop shape.")
        intervals = int(Periods.runs_of(_time(self.axes), True)[:, COUNT].sum())
        longest = min(places.most, places.length * (options.max_share or USUAL_SHARE))
        few = intervals <= FEW_INTERVALS and intervals * places.length * longest <= ALL_CIRCLES

        return dataclasses.replace(options, shape="circle") if few else options

    def _shapes(self) -> tuple[Shape, ...]:
        options, places = self.options, self.axes[-1]
        longest = min(places.most, math.ceil(places.length * self._share))
        each = places.length * len(self.periods.intervals)
        shapes = next(
            shapes
            for most, shapes in SHAPES
            if options.shape != "auto"
            or _exhaustive(options)
            or each * sum(shape.windows(longest) for shape in shapes) <= most
        )
        return tuple(
            shape._replace(
                reach=MAX_PLACES if _exhaustive(options) else shape.reach,
                handicap=shape.handicap * (options.penalty != "none"),
            )
            for shape in shapes[: 1 if options.shape == "circle" else None]
        )

    def _list_windows(self) -> None:
        atlas, options = self.atlas, self.options
        with Workers(limits.thread_count(options.threads) * (atlas.n_parts > 1)) as workers:
            workers.run(
                [functools.partial(atlas.count, part) for part in range(atlas.n_parts)],
                lambda: options.report("Listing windows", len(atlas.counts), atlas.n_parts),
            )
        if not atlas.n_windows:
            raise InputError(
                f"No window is left to search: each must hold at most {self._share:.3g} of the "
                "population and fit the size limits. Raise max_share or max_radius, or lower "
                "min_size."
            )
        _check_count(len(self.periods.intervals), atlas.n_windows)

    @functools.cached_property
    def _masses(self) -> Floats:
        return running_sums(self.field.mass.source, self.atlas, self.periods)

    @property
    def n_candidates(self) -> int:
        """See ``Family.n_candidates``."""
        return self.atlas.n_windows * len(self.periods.intervals)

    @property
    def cost(self) -> float:
        """See ``Family.cost``."""
        return self.n_candidates / 16

    def rule(self) -> Rule:
        """See ``Family.rule``."""
        rule, options = super().rule(), self.options
        if options.penalty == "auto":
            rule = dataclasses.replace(rule, kou=KOU_WEIGHT * (options.shape != "circle"))
        # A window's complement is seldom a window, so one that the user allows may pass half.
        allowed = min(options.max_share or 0, 0.95) * self.field.mass.total
        return dataclasses.replace(rule, max_mass=max(rule.max_mass, allowed))

    def rank(self, cluster: Cluster) -> tuple[float, ...]:
        """See ``Family.rank``. A window may give up some of its score for a simpler shape."""
        return (-cluster.search_score,)

    def replicates(self, rule: Rule, part: int) -> Replicates:
        """See ``Family.replicates``."""
        return WindowReplicates(self.atlas, self.periods, self._masses, rule, self.field.null)

    def search(self, rule: Rule, wanted: float, rough: bool = False) -> Search[Any]:
        """See ``Family.search``."""
        return WindowSearch(
            self.field, self.atlas, self.periods, self._masses, rule, self.options, wanted, rough
        )


class RoughWindows(Windows):
    """Few windows, but enough to set plain signals aside while a model is fitted."""

    def __post_init__(self) -> None:
        self.options = dataclasses.replace(self.options, max_share=1.0)
        super().__post_init__()

    def rule(self) -> Rule:
        """See ``Family.rule``. Signals are ranked as on a grid."""
        return self.field.rule(self.options.direction)

    def _shapes(self) -> tuple[Shape, ...]:
        return (Shape(1, 1, 16),) + (Shape(3, 4, 8),) * (len(self.axes) == 1)
