"""The tests of what a model assumes, and their words."""

from __future__ import annotations

from dataclasses import dataclass

#: By the name of each test: what it takes to be true, and what is so if it fails.
ASSUMPTIONS = {
    "correlation": (
        "No autocorrelation beyond what the model allows",
        "Neighbouring cells are correlated",
    ),
    "tails": (
        "The noise is close to Gaussian",
        "The noise is skewed or has heavier tails than a Gaussian",
    ),
    "level": (
        "The mean is what the model takes it to be",
        "The usual level differs from cell to cell",
    ),
    "spread": ("The variance is even", "The variance differs between cells or between steps"),
    "sigma": (
        "The standard deviation is no more than the one given",
        "The data varies more than sigma says",
    ),
    "season": ("No seasonal cycle is left", "The data has a seasonal cycle"),
    "trend": ("No trend is left", "The data has a trend"),
    "time_trend": (
        "The risk has no trend through time",
        "The risk has a trend through time that all places share",
    ),
    "evenness": (
        "The noise is alike across the map",
        "The noise is smoother, more autocorrelated or larger in some places than in others",
    ),
    "dispersion": (
        "No overdispersion beyond what the model allows",
        "The data varies more than the model allows",
    ),
}


@dataclass(frozen=True)
class Diagnostic:
    """A test of one assumption, with what to do if it has failed."""

    name: str
    p_value: float
    failed: bool
    remedy: str

    @property
    def warning(self) -> str:
        """Word the failure."""
        return f"{ASSUMPTIONS[self.name][1]}, so p-values may be too small. {self.remedy}"
