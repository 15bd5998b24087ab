"""Null hypotheses: one file a model, with its statistic and its null draws."""

from __future__ import annotations

import numpy as np

from geoscan.errors import unknown_choice
from geoscan.fields.source import Grid, Source
from geoscan.models.base import Model
from geoscan.models.binomial import Binomial
from geoscan.models.gamma import Gamma
from geoscan.models.gaussian import Gaussian
from geoscan.models.permutation import Permutation
from geoscan.models.poisson import Poisson
from geoscan.models.robust import Robust

MODELS: dict[str, type[Model]] = {
    model.name: model for model in (Gaussian, Poisson, Binomial, Gamma, Permutation, Robust)
}

__all__ = [
    "MODELS",
    "Binomial",
    "Gamma",
    "Gaussian",
    "Model",
    "Permutation",
    "Poisson",
    "Robust",
    "choose_model",
]


def choose_model(model: Model | str, data: Source, grid: Grid) -> Model:
    """Resolve a name. "auto" takes non-negative whole numbers as counts."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str) or model not in ("auto", *MODELS):
        raise unknown_choice("model", model, ("auto", *MODELS))
    if model != "auto":
        return MODELS[model]()
    if any(((slab < 0) | (slab > np.floor(slab))).any() for _, slab in data.slabs()):
        return Gaussian()
    in_time_and_space = grid.has_time and 1 < grid.shape[0] < data.size
    return Permutation() if in_time_and_space else Poisson()
