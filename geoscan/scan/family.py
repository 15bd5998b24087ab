"""What the engine asks of a family of candidate blocks, such as boxes or windows on places."""

from __future__ import annotations

import abc
import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from geoscan.core.field import Field
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.kernels.spec import Ints, Kind, Rule
from geoscan.scan.options import Options

if TYPE_CHECKING:
    from geoscan.scan.boxes.families import Side


@dataclass(frozen=True)
class Find:
    """A box (2, axes) after refinement, with the rate that it was judged against.

    On places the box spans the last axis, and ``members`` are the block's positions along it.
    """

    box: Ints
    z: float
    score: float
    search_score: float
    rate: float
    members: tuple[int, ...] | None = None


class Search(abc.ABC):
    """The paper's procedure for several blocks: take the best, drop all that touch it, repeat.

    Yields the blocks that score above ``wanted``, or ``options.top`` if those are more.
    ``best_score`` is the largest score of any candidate, once iteration has begun.
    """

    def __init__(self, rule: Rule, options: Options, wanted: float) -> None:
        self.best_score = -math.inf
        self._rule = rule
        self._options = options
        self._wanted = wanted
        self._first = rule.statistic
        self._found = 0
        #: Called once with ``best_score``, and gives what then replaces ``wanted``.
        self.on_best: Callable[[float], float] | None = None
        self._signs: set[bool] = set()

    @abc.abstractmethod
    def __iter__(self) -> Iterator[Find]: ...

    def _capped(self, score: float) -> float:
        """A candidate's score as the null judges it: a new baseline lifts none above the best."""
        if not self._found:
            self.best_score = float(score)
            if self.on_best:
                self._wanted, self.on_best = self.on_best(self.best_score), None
        return min(float(score), self.best_score)

    def _enough(self, next_score: float) -> bool:
        return self._found == self._options.max_blocks or (
            self._found >= self._options.top and not self._capped(next_score) > self._wanted
        )

    def _keep(self, find: Find) -> None:
        self._found += 1
        self._signs.add(find.z > 0)

    def _mirrors(self, find: Find) -> bool:
        """Whether this may be no more than the shadow of the blocks found.

        A strong high block lifts an estimated baseline, and the rest would come back as low.
        """
        return self._first.conditional and (find.z < 0) in self._signs

    def _rebase(self, total: float, mass: float) -> None:
        """Estimate the baseline again without the blocks found, which have this sum and mass."""
        first = self._first
        self._signs.clear()
        if mass < first.total_mass:
            rate = (first.rate * first.total_mass - total) / (first.total_mass - mass)
            statistic = dataclasses.replace(first, rate=rate)
            self._rule = dataclasses.replace(self._rule, statistic=statistic)


class Family(abc.ABC):
    """The candidates of one fitted field. The data and its replicates meet the same ones."""

    def __init__(self, field: Field, axes: tuple[Side, ...], options: Options) -> None:
        self.field = field
        self.axes = axes
        self.options = options
        #: Facts about the candidates, each an attribute of the result under its key.
        self.details: dict[str, str | float | int] = {}

    @property
    @abc.abstractmethod
    def n_candidates(self) -> int:
        """How many blocks are tried."""

    @property
    def cost(self) -> float:
        """The work of a replicate, in cells of a grid."""
        return self.field.values.size

    def rule(self) -> Rule:
        """How the candidates are scored, but for the offsets of a balanced penalty."""
        options = self.options
        rule = self.field.rule(options.direction, kou=options.penalty in ("auto", "kou"))
        if options.min_cases and rule.statistic.kind not in (Kind.POISSON, Kind.BINOMIAL):
            raise InputError(
                "min_cases needs a model of counts, such as Poisson. Name one, or drop min_cases."
            )
        rule = dataclasses.replace(rule, min_cases=float(options.min_cases or 0))
        if options.max_share is None:
            return rule
        share, (first, *others) = options.max_share * (1 + 1e-10), self.axes
        of_map = first.timed and not first.periodic and any(side.length > 1 for side in others)
        heaviest = share * self.field.mass.total
        rule = dataclasses.replace(rule, max_mass=min(rule.max_mass, heaviest))
        if of_map and first.length > 1:
            return dataclasses.replace(rule, max_share=share, max_step_mass=heaviest / first.length)
        return rule

    @abc.abstractmethod
    def simulate(self, rule: Rule, draws: range, stream: int) -> Floats:
        """The largest score of these replicates in each group of the rule, (draws, groups)."""

    @abc.abstractmethod
    def search(self, rule: Rule, wanted: float, rough: bool = False) -> Search:
        """Search the data. A ``rough`` search may spare itself the refinement of edges."""
