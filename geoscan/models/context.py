"""What the engine lends a model while it is fitted."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

from geoscan.core.cluster import Cluster
from geoscan.core.domain import Domain
from geoscan.core.field import Field
from geoscan.core.source import Source

#: A scalar, an array, a DataArray or a variable's name. The engine sees a scalar or a ``Source``.
PerCell: TypeAlias = Any


@dataclass(frozen=True)
class Context:
    """What a model may know and use while it is fitted."""

    domain: Domain
    #: ``explore(field, domain, least)`` yields, best first and in either direction, the best block
    #: of a field and any others that score above ``least``.
    explore: Callable[[Field, Domain, float], Iterator[Cluster]] = lambda *_: iter(())
    in_memory: bool = True

    def hold(self, source: Source) -> Source:
        """Keep a source in memory, if the data is."""
        return source.loaded() if self.in_memory else source

    def per_cell(self, value: PerCell) -> Source:
        """A model's argument as a source of the data's shape."""
        return Source.of(value, self.domain.shape)
