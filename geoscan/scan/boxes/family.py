"""Boxes on a grid, as a family of the engine."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.core.field import WORKING_PLANES, Null
from geoscan.core.source import Floats
from geoscan.kernels.spec import Rule
from geoscan.scan import limits
from geoscan.scan.boxes.candidates import Candidates, candidates
from geoscan.scan.boxes.families import Side, n_boxes
from geoscan.scan.boxes.search import BoxSearch
from geoscan.scan.family import Family
from geoscan.scan.options import Options
from geoscan.scan.simulation import Batches, Replicates, one_by_one
from geoscan.scan.workers import Cancel

#: The tables of so few cells are small, and a check before the fit would only slow a small scan.
SURELY_FITS = 1 << 18


class Boxes(Family):
    """The boxes of a field whose noise is alike everywhere."""

    @staticmethod
    def check(axes: tuple[Side, ...], options: Options) -> None:
        """See ``Family.check``."""
        limits.check_search(axes, options.search)
        if math.prod(axis.length for axis in axes) > SURELY_FITS:
            plan = candidates(axes, options.search, options.c, options.zeta, math.inf).plan
            if options.n_sim:
                need = limits.calibration_bytes(plan, weighted=False, working_planes=WORKING_PLANES)
            else:
                need = limits.scan_bytes(plan, weighted=False)
            limits.threads_that_fit(need, 1, options.memory, "The scan")

    def __post_init__(self) -> None:
        cell, options = self.field.mass.cell, self.options
        volume = math.inf if cell is None else self.rule().max_mass / cell
        self._boxes = candidates(self.axes, options.search, options.c, options.zeta, volume)

    @property
    def n_candidates(self) -> int:
        """See ``Family.n_candidates``."""
        return n_boxes(self._boxes.family)

    def replicates(self, rule: Rule, part: int) -> Replicates:
        """See ``Family.replicates``."""
        return BoxReplicates(self._boxes, rule, self.field.null)

    def search(self, rule: Rule, wanted: float, rough: bool = False) -> BoxSearch:
        """See ``Family.search``."""
        return BoxSearch(self.field, self._boxes, rule, self.options, wanted, rough)


@dataclass(frozen=True)
class BoxReplicates(Replicates):
    """Draws of a null, streamed through the box kernel."""

    candidates: Candidates
    rule: Rule
    null: Null

    def key(self) -> tuple[object, ...]:
        """See ``Replicates.key``."""
        return self.candidates.digest, self.rule, self.null.key()

    def bytes_each(self) -> int:
        """See ``Replicates.bytes_each``."""
        weighted = self.rule.cell_mass is None
        return limits.calibration_bytes(self.candidates.plan, weighted, self.null.working_planes())

    def start(self, cancel: Cancel) -> Batches:
        """See ``Replicates.start``."""
        factors = self.null.factors(self.candidates.widths)
        scan = kernels.boxes.Maxima(self.candidates.plan, self.rule, cancel, factors is not None)

        def batch(rng: np.random.Generator) -> Floats:
            scan.start(None if factors is None else factors(rng))
            pieces = itertools.takewhile(lambda _: not cancel[0], self.null.draw(rng))
            for values, mass in self.candidates.planes(pieces):
                scan.feed(values, mass)
            return scan.finish().T

        return one_by_one(batch)
