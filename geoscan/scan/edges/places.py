"""Each place's probability of being in a cluster, whose shape need not be that of its block.

The cluster is taken to lie round some circle or ellipse that overlaps the block, with one risk or
shift throughout. Given that window, how ragged the cluster is and the size of its effect, places
belong independently, with a prior that falls at each border crossed from the window. So the sum
over all sets of places has a closed form, and only those three unknowns are enumerated.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from geoscan.core.field import Evidence
from geoscan.core.sites import Sites
from geoscan.core.source import Floats, Mask, Positions
from geoscan.kernels.spec import Kind
from geoscan.scan.edges.bounds import Question
from geoscan.scan.edges.patch import BATCH_VALUES, Background, Strip
from geoscan.scan.windows.chains import Atlas, Limits, Shape


class Raggedness(NamedTuple):
    """How closely a cluster follows its window, and how likely that is."""

    #: The prior of a place in the window, and what multiplies it at each border crossed.
    inside: float
    decay: float
    #: The weights of a circle, an ellipse and the block itself, which the data has picked and so
    #: must count for less. Each is multiplied by its number of places to this power.
    weights: tuple[float, float, float]
    power: float


CIRCLE, ELLIPSE, BLOCK = range(3)
#: Exact, filled, rough and scattered clusters. The larger a cluster, the less likely it is to be
#: exact. These and the next four were tuned on the clusters of benchmarks/outlines.py and on large
#: ellipses, with other seeds than the benchmark's.
RAGGEDNESS = (
    Raggedness(0.99, 0.003, (3, 0.15, 1e-6), -0.5),
    Raggedness(0.9, 0.2, (0.15, 0.15, 0.015), 0),
    Raggedness(0.6, 0.3, (1, 1, 0.1), 0),
    Raggedness(0.3, 0.6, (0.25, 0.25, 0.025), 1),
)
#: No place belongs that is this many borders from the window.
MOST_BORDERS = 6
#: The cluster's effect, as shares of the block's, which the search overstates.
EFFECTS = np.array([0.3, 0.4, 0.52, 0.66, 0.82, 1, 1.2])
#: The most log likelihood ratio that counts for a place outside the block. It makes a neighbour
#: all but certain, and keeps a stronger cluster next door from taking the block's place.
MOST_EVIDENCE = 10.0
#: A place with this log likelihood ratio counts half towards the rate outside the cluster.
SUSPECT = 4.0
#: The places considered: four for each member, which doubles the radius, and enough more for a
#: small block to be one end of a long cluster.
PLACES_A_MEMBER, MORE_PLACES = 4, 250
#: Windows are far fewer than a scan's, since the cluster need not follow their edges. Their sizes
#: rise by this ratio, so that the edges of windows of up to 100 places are under a border apart.
SHAPES, SIZE_RATIO = (Shape(1, 1, 8), Shape(2, 4, 4), Shape(4, 8, 4)), 1.3
#: The posterior is thinned to this many states, which leaves a probability good to about 0.01.
STATES = 2000

#: Which places touch, each itself included.
Adjacency: TypeAlias = "scipy.sparse.csr_array"


@dataclass(frozen=True, eq=False)
class Mixture:
    """A distribution over sets of places, which are independent in each of its states."""

    adjacency: Adjacency
    #: The log likelihood ratio of each place being in the cluster, (effects, places).
    evidence: Floats
    #: Of each state: its probability, its window's places, and its raggedness and effect by number.
    weights: Floats
    windows: Sequence[Positions]
    raggedness: Positions
    effects: Positions

    @classmethod
    def posterior(
        cls, adjacency: Adjacency, evidence: Floats, windows: Sequence[Positions], forms: Positions
    ) -> Mixture:
        """Weigh every state, and keep a systematic sample. Each window has one of the forms."""
        priors, sizes = _priors()[..., None, None], np.array([len(each) for each in windows])
        # Each place in or out: (raggedness, borders, effects, places).
        either = np.logaddexp(np.log1p(-priors), np.log(priors) + evidence)
        fits = np.zeros((len(RAGGEDNESS), len(evidence), len(windows)))
        for some, borders in _borders(adjacency, windows):
            for crossed in range(MOST_BORDERS):
                terms = either[:, crossed].reshape(-1, len(borders))
                fits[..., some] += (terms @ (borders == crossed)).reshape(*fits.shape[:2], -1)
        for each, kind in zip(fits, RAGGEDNESS, strict=True):
            each += np.log(np.take(kind.weights, forms)) + kind.power * np.log(sizes)
        totals = np.exp(fits - fits.max()).cumsum()
        drawn = np.searchsorted(totals, (np.arange(STATES) + 0.5) / STATES * totals[-1])
        states, counts = np.unique(drawn, return_counts=True)
        raggedness, effects, kept = np.unravel_index(states, fits.shape)
        chosen = [windows[k] for k in kept]
        return cls(adjacency, evidence, counts / STATES, chosen, raggedness, effects)

    @functools.cached_property
    def probability(self) -> Floats:
        """Each place's probability of being in the set."""
        return np.minimum(sum(chances @ weights for chances, weights in self._states()), 1.0)

    def agreement(self, guess: Mask, order: Positions) -> Floats:
        """Return the probability that a guess is right of the first one, two... of some places."""
        total = np.zeros(len(order))
        for chances, weights in self._states():
            total += np.where(guess[:, None], chances, 1 - chances)[order].cumprod(axis=0) @ weights
        return total

    def _states(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield the probabilities within some states, (places, states), and those states' own."""
        odds = scipy.special.logit(np.pad(_priors(), [(0, 0), (0, 1)]))
        for some, borders in _borders(self.adjacency, self.windows):
            logits = odds[self.raggedness[some], borders] + self.evidence[self.effects[some]].T
            yield scipy.special.expit(logits), self.weights[some]


def _priors() -> Floats:
    """Return a place's prior, (raggedness, borders crossed from the window)."""
    return np.array([kind.inside * kind.decay ** np.arange(MOST_BORDERS) for kind in RAGGEDNESS])


def _borders(
    adjacency: Adjacency, windows: Sequence[Positions]
) -> Iterator[tuple[slice, NDArray[np.uint8]]]:
    """Yield some windows at a time, and the borders between each place and each of them."""
    count = adjacency.shape[0]
    step = max(BATCH_VALUES // count, 8)
    for first in range(0, len(windows), step):
        some = windows[first : first + step]
        inside = np.zeros((count, len(some)), dtype=np.bool_)
        inside[np.concatenate(some), np.repeat(np.arange(len(some)), list(map(len, some)))] = True
        borders, beyond = np.zeros(inside.shape, dtype=np.uint8), np.packbits(~inside, axis=1)
        for _ in range(MOST_BORDERS):
            borders += np.unpackbits(beyond, axis=1, count=len(some))
            beyond = np.bitwise_and.reduceat(beyond[adjacency.indices], adjacency.indptr[:-1])
        yield slice(first, first + step), borders


@dataclass(frozen=True, eq=False)
class Membership:
    """Which places are in the cluster that a block found. Its answers cover the whole map."""

    #: The places considered, the block's own first, and how many those and the map's are.
    near: Positions
    members: int
    count: int
    mixture: Mixture
    #: Which of those considered are in the blocks of other events at the same time.
    taken: Mask

    @classmethod
    def of(cls, field: Evidence, sites: Sites, adjacency: Adjacency, block: Question) -> Membership:
        """Judge the places round a block by their sums over its steps."""
        *steps, members = block.cells
        distances = sites.neighbours.distance_to(members)
        distances[members] = -1
        near = np.argsort(distances, kind="stable")[: PLACES_A_MEMBER * len(members) + MORE_PLACES]
        near = near[distances[near] < np.inf]
        whole = Background(field, field.statistic.rate)
        excess, mass = whole.binned([*map(Strip.whole, steps), Strip.listing(near)]).reshape(2, -1)
        adjacency = adjacency[near][:, near]
        evidence = _linked(
            _evidence(whole, excess, mass, len(members), block.z), adjacency, len(members)
        )
        mixture = Mixture.posterior(adjacency, evidence, *_windows(sites.take(near), len(members)))
        taken = np.zeros(len(distances), dtype=np.bool_)
        own = [set(each.tolist()) for each in steps]
        for *during, places in block.strangers:
            if not any(a.isdisjoint(b.tolist()) for a, b in zip(own, during, strict=True)):
                taken[places] = True
        taken[members] = False
        return cls(near, len(members), len(distances), mixture, taken[near])

    @property
    def probability(self) -> Floats:
        """Each place's probability of being in the cluster."""
        return np.asarray(np.bincount(self.near, self.mixture.probability, self.count), np.float64)

    @property
    def footprint(self) -> Positions:
        """The places that are more likely in than out, and at least the block's likeliest.

        They are joined to the block, across gaps of one place at most, and in no other event.
        """
        probability = self.mixture.probability
        likely = (probability > 0.5) & ~self.taken
        likely[probability[: self.members].argmax()] = True
        block = np.arange(len(likely)) < self.members
        rows = self.mixture.adjacency[np.flatnonzero(likely | block)]
        _, pieces = scipy.sparse.csgraph.connected_components(rows @ rows.T, directed=False)
        joined = np.isin(pieces, pieces[: self.members])
        return np.sort(self.near[likely][joined[likely[likely | block]]])

    def bounds(self, level: float) -> tuple[Mask, Mask, float]:
        """Return the core and the reach, which have the block between them, and their margin.

        The surest places are decided first, for as long as all are right with this probability.
        The margin is the log odds against an error at the last of them.
        """
        inside, probability = np.arange(len(self.near)) < self.members, self.mixture.probability
        doubt = np.where(inside, 1 - probability, probability)
        order = np.argsort(doubt, kind="stable")
        sure = order[self.mixture.agreement(inside, order) >= level]
        core, reach = np.zeros((2, self.count), dtype=np.bool_)
        reach[self.near] = True
        core[self.near[sure]] = reach[self.near[sure]] = inside[sure]
        return core, reach, -float(scipy.special.logit(doubt[sure].max(initial=0)))


def _evidence(whole: Background, excess: Floats, mass: Floats, members: int, z: float) -> Floats:
    """Return each place's log likelihood ratio under each effect, as dispersed as ``z`` implies."""
    statistic, block = whole.field.statistic, np.arange(len(mass)) < members
    own, own_mass = excess[block].sum(), mass[block].sum()
    claimed = np.abs(whole.likelihood(own, own_mass))
    if statistic.conditional:
        claimed += np.abs(whole.likelihood(-own, statistic.total_mass - own_mass))
    dispersion = whole.dispersion(float(claimed), z)

    def misfit(shift: float) -> Floats:
        if statistic.kind != Kind.GAUSSIAN:
            highest = 1 if statistic.kind == Kind.BINOMIAL else np.inf
            shift = float(np.clip(whole.rate + shift, 0, highest)) - whole.rate
        moved = dataclasses.replace(whole, rate=whole.rate + shift)
        return np.abs(moved.likelihood(excess - shift * mass, mass)) / dispersion

    def outside(shares: Floats | Mask) -> float:
        """Return the rate's shift without these shares of the places, if it is estimated."""
        rest = statistic.total_mass - shares @ mass
        return float(-(shares @ excess) / rest) if statistic.conditional and rest > 0 else 0.0

    inside = own / own_mass
    suspects = scipy.special.expit(misfit(outside(block)) - misfit(inside) - SUSPECT)
    usual = outside(np.where(block, 1, suspects))
    return np.array([misfit(usual) - misfit(usual + each * (inside - usual)) for each in EFFECTS])


def _linked(evidence: Floats, adjacency: Adjacency, members: int) -> Floats:
    """Discount the evidence of places that can be reached only through plainly usual ones.

    They belong to another cluster. A path costs the improbability of its places all being in.
    """
    costs = np.logaddexp(0, -np.median(evidence, axis=0))
    costs[:members] = 0
    tolls = adjacency.astype(np.float64)
    tolls.data = np.repeat(costs, np.diff(tolls.indptr))
    paths = scipy.sparse.csgraph.dijkstra(tolls, indices=np.arange(members), min_only=True)
    most = np.maximum(MOST_EVIDENCE - paths, 0)
    most[:members] = np.inf
    return np.asarray(np.minimum(evidence, most))


def _windows(sites: Sites, members: int) -> tuple[list[Positions], Positions]:
    """List windows that hold one of the first places and are not far smaller, with their forms."""
    count = len(sites.points)
    steps = np.arange(np.log(count) / np.log(SIZE_RATIO))
    sizes = np.unique(np.append(np.rint(SIZE_RATIO**steps), count)).astype(np.intp)
    sizes = sizes[PLACES_A_MEMBER * sizes >= members]
    shapes = SHAPES[: 1 if sites.routes else None]
    atlas = Atlas(sites, np.ones(count), shapes, Limits(1.0, np.inf, 1, count))
    windows, forms = [np.arange(members)], [BLOCK]
    for part in range(atlas.n_parts):
        for shape, chains in zip(shapes, atlas.part(part), strict=True):
            places, starts = atlas.places_of(chains)
            held, ends = np.append(0, np.cumsum(places < members)), starts[:-1, None] + sizes
            fitting = ends <= starts[1:, None]
            overlapping = held.take(ends, mode="clip") > held[starts[:-1, None]]
            rows, columns = np.nonzero(fitting & overlapping)
            windows += [places[a:b] for a, b in zip(starts[rows], ends[rows, columns], strict=True)]
            forms += [CIRCLE if shape.aspect == 1 else ELLIPSE] * len(rows)
    return windows, np.array(forms)
