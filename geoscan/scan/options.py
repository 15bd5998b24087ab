"""The settings of one scan, checked once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from geoscan.errors import InputError, unknown_choice

DIRECTIONS = ("high", "low", "both")
SEARCHES = ("multiscale", "paper", "exhaustive")
PENALTIES = ("kou", "none", "balanced")
MAX_SIMULATIONS = 10_000_000

#: Called as ``progress(stage, done, total)`` from the thread that started the scan.
Progress = Callable[[str, int, int], None]
#: Like the builtin ``map``: runs picklable work elsewhere and yields the results in order.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True, kw_only=True)
class Options:
    """Keywords of ``identify`` in the engine's terms: sizes in cells per axis, memory in bytes."""

    alpha: float = 0.05
    direction: str = "high"
    max_blocks: int | None = None
    top: int = 0
    min_size: tuple[int, ...] | None = None
    max_size: tuple[int, ...] | None = None
    search: str = "multiscale"
    c: float | None = None
    zeta: float | None = None
    penalty: str = "kou"
    prospective: bool = False
    n_sim: int = 999
    seed: int = 0
    threads: int | None = None
    cache: bool = True
    shortcut: bool = True
    memory: int | None = None
    progress: Progress | None = None
    mapper: Mapper | None = None

    def __post_init__(self) -> None:
        for name, choices in (
            ("direction", DIRECTIONS),
            ("search", SEARCHES),
            ("penalty", PENALTIES),
        ):
            if getattr(self, name) not in choices:
                raise unknown_choice(name, getattr(self, name), choices)
        for name, least in (("top", 0), ("n_sim", 0), ("seed", 0)):
            _check_whole(name, getattr(self, name), least)
        for name in ("max_blocks", "threads"):
            if getattr(self, name) is not None:
                _check_whole(name, getattr(self, name), 1)
        for name in ("prospective", "cache", "shortcut"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name}={getattr(self, name)!r} must be True or False.")
        self._check_level()
        self._check_paper_constants()
        if self.max_blocks is not None and self.top > self.max_blocks:
            raise InputError(
                f"top={self.top} asks for more blocks than max_blocks={self.max_blocks} allows. "
                "Lower top or raise max_blocks."
            )

    def report(self, stage: str, done: int, total: int) -> None:
        """Pass progress on, if anyone listens."""
        if self.progress is not None:
            self.progress(stage, done, total)

    def _check_level(self) -> None:
        if not isinstance(self.alpha, numbers.Real) or not 0 < self.alpha < 1:
            raise InputError(f"alpha={self.alpha!r} must lie between 0 and 1, such as 0.05.")
        if self.n_sim > MAX_SIMULATIONS:
            raise InputError(
                f"n_sim={self.n_sim:,} is past the limit of {MAX_SIMULATIONS:,}. Use fewer."
            )
        if self.n_sim == 0 and self.top == 0:
            raise InputError(
                "With n_sim=0 no block can be significant. Set top to the number of blocks to "
                "rank, or raise n_sim."
            )
        if self.n_sim and 1 / (1 + self.n_sim) > self.alpha and self.top == 0:
            raise InputError(
                f"With n_sim={self.n_sim} the smallest p-value is {1 / (1 + self.n_sim):.3g}, so "
                f"nothing could be significant at alpha={self.alpha}. Raise n_sim to at least "
                f"{math.ceil(1 / self.alpha) - 1}."
            )

    def _check_paper_constants(self) -> None:
        if self.search != "paper" and (self.c is not None or self.zeta is not None):
            raise InputError("c and zeta shape the paper's sets. Add search='paper' or drop them.")
        if self.c is not None and not (isinstance(self.c, numbers.Real) and 0 < self.c < math.inf):
            raise InputError(f"c={self.c!r} must be a positive number, such as 6.")
        if self.zeta is not None and not (
            isinstance(self.zeta, numbers.Real) and 0.5 <= float(self.zeta) <= 10
        ):
            raise InputError(f"zeta={self.zeta!r} must be a number from 0.5 to 10.")


def _check_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name}={value!r} must be a whole number, {least} or more.")
