"""Null hypotheses, one file a model. A model's file is all that makes it known."""

from __future__ import annotations

import importlib
import pkgutil

import numpy as np

from geoscan.core.domain import Domain
from geoscan.core.source import Source
from geoscan.errors import unknown_choice
from geoscan.models.base import Model

__all__ = ["MODELS", "Model", "choose_model", "kind_of"]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
MODELS: dict[str, type[Model]] = {model.name: model for model in Model.__subclasses__()}
globals().update({model.__name__: model for model in MODELS.values()})
__all__ += [model.__name__ for model in MODELS.values()]


def kind_of(model: Model | str) -> type[Model] | None:
    """The class of a model or of its name; None for "auto"."""
    return MODELS.get(model) if isinstance(model, str) else type(model)


def choose_model(model: Model | str, data: Source, domain: Domain) -> Model:
    """Resolve a name. "auto" takes non-negative whole numbers as counts."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str) or model not in ("auto", *MODELS):
        raise unknown_choice("model", model, ("auto", *MODELS))
    if model != "auto":
        return MODELS[model]()
    if any(((slab < 0) | (slab > np.floor(slab))).any() for _, slab in data.slabs()):
        return MODELS["gaussian"]()
    in_time_and_space = domain.has_time and 1 < domain.shape[0] < data.size
    return MODELS["permutation" if in_time_and_space else "poisson"]()
