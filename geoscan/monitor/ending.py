"""A block that reaches the present only on the strength of its past is no alert."""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np
import xarray as xr

from geoscan.api.request import Request
from geoscan.core.cluster import Cluster
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.result.dataset import options_used
from geoscan.result.provenance import Scan

#: An excess has ended once its latest steps average less than this share of the earlier ones.
FADED = 0.25


def quiet_steps(block: Cluster, known: Floats) -> int:
    """Return for how many of a block's latest steps its excess has been over.

    A step counts by the share of it that is ``known``, and less than a whole one shows nothing.
    """
    sums = np.cumsum(block.excess) * np.sign(block.z)
    steps = np.cumsum(known[len(known) - len(sums) :])
    before, since = steps[:-1], steps[-1:] - steps[:-1]
    ended = (since >= 1) & ((sums[-1:] - sums[:-1]) / since < FADED * sums[:-1] / before)
    if not ended.any():
        return 0
    end = 1 + int(np.where(ended, sums[:-1] / np.sqrt(before), -np.inf).argmax())
    return round((1 - end / len(sums)) * len(block.footprint.cells[0]))


def ongoing(
    request: Request, window: xr.Dataset, name: str, known: Floats | None
) -> tuple[xr.Dataset, list[Scan]]:
    """Scan a window, and return the blocks that have not ended, with their scans.

    One that has ended may hide a new one in its place, so the steps since are scanned again.
    """
    scanned = request.scan(window, name)
    scans, layout = scanned.run.scans, scanned.run.layout
    known = np.ones(layout.shape[0]) if known is None else known
    quiet = [n for scan in scans for each in scan.outcome.blocks if (n := quiet_steps(each, known))]
    if not quiet:
        return scanned.blocks, scans
    limits = options_used(scanned.blocks)["max_size"] or {}
    shorter = request.with_options(max_size=limits | {layout.dims[0]: max(quiet)})
    again: list[Scan | None] = [None] * len(scans)
    with contextlib.suppress(InputError):  # min_size may leave no room
        again = [*ongoing(shorter, window, name, known)[1]]
    most = request.options.get("max_blocks")
    scans = [_merged(*pair, most, known) for pair in zip(scans, again, strict=True)]
    return scanned.run.build(scans).assign_attrs(scanned.blocks.attrs), scans


def _merged(first: Scan, again: Scan | None, most: int | None, known: Floats) -> Scan:
    """Keep the blocks of the first scan that go on, and those of the second that lie elsewhere."""
    going = [block for block in first.outcome.blocks if not quiet_steps(block, known)]
    if len(going) == len(first.outcome.blocks):
        return first
    if again and not going:
        return again
    more = [
        block
        for block in (again.outcome.blocks if again else ())
        if not any(block.footprint.overlaps(other.footprint, 1) for other in going)
    ]
    best = max((block.search_score for block in going), default=np.nan)
    outcome = dataclasses.replace(first.outcome, blocks=(going + more)[:most], best_score=best)
    return dataclasses.replace(first, outcome=outcome)
