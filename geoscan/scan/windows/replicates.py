"""The largest score of null replicates over windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.core.field import Null, Singles, lane_buffer
from geoscan.core.source import Floats
from geoscan.kernels.spec import LANES, Rule
from geoscan.scan.simulation import Batches, Replicates
from geoscan.scan.windows.chains import Atlas
from geoscan.scan.windows.tables import Periods
from geoscan.scan.workers import Cancel

#: Where chains are too many to keep, a thread holds this much of batches to share their making.
#: More saves more of that work, at the cost of memory in every thread.
SHARED_BYTES = 64 << 20


@dataclass(frozen=True, eq=False)
class WindowReplicates(Replicates):
    """Draws of a null, with ``masses`` as a table of running sums."""

    atlas: Atlas
    periods: Periods
    masses: Floats
    rule: Rule
    null: Null

    @property
    def together(self) -> int:
        """See ``Replicates.together``."""
        return 1 if self.atlas.all_kept else max(1, SHARED_BYTES // self._table_bytes)

    @property
    def _table_bytes(self) -> int:
        return self.masses.size * LANES * 4

    def key(self) -> tuple[object, ...]:
        """See ``Replicates.key``."""
        periods = self.periods
        return self.atlas.digest, periods.side, len(periods.intervals), self.rule, self.null.key()

    def bytes_each(self) -> int:
        """See ``Replicates.bytes_each``."""
        draws = self.null.working_planes() * len(self.atlas.spot_of) + len(self.periods.intervals)
        return self.together * self._table_bytes + draws * LANES * 4

    def start(self, cancel: Cancel) -> Batches:
        """See ``Replicates.start``."""
        intervals = self.periods.intervals
        kernel = kernels.windows.Maxima(self.rule, self.masses, cancel)
        draw_factors = self.null.factors(self.periods.widths(len(self.null.mass.source.shape)))
        ones = np.ones((len(intervals), LANES), dtype=np.float32)

        def scan(rngs: Sequence[np.random.Generator]) -> Floats:
            factors = [draw_factors(rng) if draw_factors else ones for rng in rngs]
            tables = [self._table(rng, cancel) for rng in rngs]
            best = np.full((len(rngs), len(self.rule.offsets), LANES), -np.inf)
            for chains in self.atlas:
                if cancel[0]:
                    break
                for table, factor, own in zip(tables, factors, best, strict=True):
                    kernel.scan(chains, table, intervals, factor, own)
            return best.swapaxes(1, 2).reshape(len(rngs) * LANES, -1)

        return scan

    def _table(self, rng: np.random.Generator, cancel: Cancel) -> Singles:
        table = lane_buffer(self.masses.size).reshape(*self.masses.shape, LANES)
        cell = -self.periods.first * len(self.atlas.spot_of)
        for values, _ in self.null.draw(rng):
            if cancel[0]:
                break
            kernels.windows.deposit(values, cell, self.atlas.spot_of, table)
            cell += len(values)
        return table
