"""What every model is."""

from __future__ import annotations

import abc
import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

from geoscan.core.baseline import Baseline
from geoscan.core.domain import Domain
from geoscan.core.field import Evidence, Field
from geoscan.core.source import Source
from geoscan.errors import InputError
from geoscan.kernels.spec import Statistic
from geoscan.models.context import Context
from geoscan.models.world import World

_UNSET = object()


def setting(
    default: Any,
    help: str | None = None,
    *,
    per_cell: bool = False,
    by_dim: bool = False,
    timed: str | None = None,
    plain: Any = _UNSET,
) -> Any:
    """Declare an argument of a model. With ``help`` it is a flag too.

    It may hold a value for each cell, or one for each dim; or speak of time, as ``"strata"`` or as
    a ``"period"``. One that shapes only the noise has a ``plain`` value, which is quickest to fit.
    """
    metadata = {"help": help, "per_cell": per_cell, "by_dim": by_dim, "timed": timed}
    metadata |= {} if plain is _UNSET else {"plain": plain}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True, eq=False)
class Model(abc.ABC):
    """A null hypothesis for the data, and the statistic that measures a box against it."""

    name: ClassVar[str]
    #: What it takes an ordinary record to be, in words for a report.
    assumes: ClassVar[str]
    #: Whether the data is numbers of cases.
    counts: ClassVar[bool] = False
    #: Whether each step is judged against the steps before it, and not against simulations.
    learns: ClassVar[bool] = False

    @classmethod
    def declared(cls, trait: str) -> dict[str, Any]:
        """The settings that were declared with a keyword of ``setting``, and its value for each."""
        return {
            field.name: field.metadata[trait]
            for field in dataclasses.fields(cls)
            if trait in field.metadata and (field.metadata[trait] or trait == "plain")
        }

    @classmethod
    def nameable(cls) -> list[str]:
        """The settings that may be the name of a variable."""
        timed = cls.declared("timed")
        return [*cls.declared("per_cell"), *(name for name in timed if timed[name] == "strata")]

    def named_variables(self) -> set[str]:
        """The names of the variables that the model reads."""
        return {value for name in self.nameable() if isinstance(value := getattr(self, name), str)}

    def is_set(self, name: str) -> bool:
        """Whether a setting is not at its default."""
        return bool(getattr(self, name) != getattr(type(self), name))

    def rejection(self, data: Source, field: Field, context: Context) -> str:
        """Say why "auto" should go on from this fit to the negative binomial model, if so."""
        return ""

    def idle(self, domain: Domain) -> list[str]:
        """Warn of the settings that mean nothing on this domain."""
        return []

    def bin_sides(self, domain: Domain) -> tuple[int, ...]:
        """How many cells of the data, along each axis, make one cell of the fitted field."""
        return (1,) * len(domain.shape)

    @abc.abstractmethod
    def fit(self, data: Source, context: Context) -> Field:
        """Check the data and estimate what the model leaves open."""

    @classmethod
    def restore(
        cls, data: Source, baseline: Baseline, statistic: Statistic, context: Context
    ) -> Evidence:
        """Set data against the baseline that ``fit`` gave it."""
        return Evidence.of(data, baseline, statistic)

    def world(self, data: Source, context: Context) -> World:
        """Fit the model to data in memory, and return how to make more like it."""
        raise InputError(
            f"power cannot simulate the {self.name} model. Use the one nearest to your data, "
            "such as Poisson(dispersion='estimate')."
        )
