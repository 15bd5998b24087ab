"""What the engine asks of a family of candidate blocks, such as boxes or windows on places."""

from __future__ import annotations

import abc
import dataclasses
from typing import Any

from geoscan.core.cluster import Cluster
from geoscan.core.domain import Domain
from geoscan.core.field import Field
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.kernels.spec import Kind, Rule
from geoscan.scan.boxes.families import Side
from geoscan.scan.options import Options
from geoscan.scan.search import Search
from geoscan.scan.simulation import Replicates, Simulation


@dataclasses.dataclass(eq=False)
class Family(abc.ABC):
    """The candidates of one fitted field. The data and its replicates meet the same ones."""

    field: Field
    domain: Domain
    axes: tuple[Side, ...]
    options: Options
    #: Facts about the candidates, each an attribute of the result under its key.
    details: dict[str, str | float | int] = dataclasses.field(default_factory=dict, init=False)

    @abc.abstractmethod
    def __post_init__(self) -> None:
        """List the candidates."""

    @staticmethod
    @abc.abstractmethod
    def check(axes: tuple[Side, ...], options: Options) -> None:
        """Refuse, before any data is read, what even the leanest model could not run."""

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
        if options.min_risk and rule.statistic.kind == Kind.GAUSSIAN:
            raise InputError("min_risk needs a model of counts or of ratios. Name one, or drop it.")
        if rule.statistic.whole:  # or else only ``admits`` can tell
            limits = float(options.min_cases or 0), float(options.min_risk or 1)
            rule = dataclasses.replace(rule, min_cases=limits[0], min_risk=limits[1])
        if options.max_share is None:
            return rule
        share, (first, *others) = options.max_share * (1 + 1e-10), self.axes
        of_map = first.timed and not first.periodic and any(side.length > 1 for side in others)
        heaviest = share * self.field.mass.total
        rule = dataclasses.replace(rule, max_mass=min(rule.max_mass, heaviest))
        if of_map and first.length > 1:
            return dataclasses.replace(rule, max_share=share, max_step_mass=heaviest / first.length)
        return rule

    def field_of(self, cluster: Cluster) -> Field:
        """The field that a cluster was judged on."""
        return self.field

    def admits(self, cluster: Cluster) -> bool:
        """Whether a cluster's own cases keep to the limits, which the kernels may see weighted."""
        field, options = self.field_of(cluster), self.options
        if not (options.min_risk or (options.min_cases and not field.statistic.whole)):
            return True
        sources = field.observed, field.expected(cluster.rate)
        return bool(options.admits(*(field.total(cluster.footprint, s).sum() for s in sources)))

    def rank(self, cluster: Cluster) -> tuple[float, ...]:
        """What the list is sorted by."""
        return cluster.p_value if self.options.n_sim else 0, -cluster.score

    @abc.abstractmethod
    def replicates(self, rule: Rule, part: int) -> Replicates:
        """The null of a part of the record, which is all of it unless the family cuts it."""

    def simulate(self, rule: Rule, draws: range, stream: int) -> Floats:
        """The largest score of these replicates in each group of the rule, (draws, groups)."""
        simulation = Simulation(self.replicates(rule, 0), self.options.seed, stream)
        return simulation.maxima(draws, self.options)

    @abc.abstractmethod
    def search(self, rule: Rule, wanted: float, rough: bool = False) -> Search[Any]:
        """Search the data. A ``rough`` search may spare itself the refinement of edges."""
