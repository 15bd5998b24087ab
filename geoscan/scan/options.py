"""The options of a scan, each declared once. Its check, flag, job-file key and record follow."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from geoscan.errors import InputError, idle_warning, unknown_choice

if TYPE_CHECKING:
    from geoscan.core.domain import Domain
    from geoscan.models import Model

DIRECTIONS = ("high", "low", "both")
SEARCHES = ("multiscale", "paper", "exhaustive")
PENALTIES = ("auto", "kou", "none", "balanced")
SHAPES = ("auto", "box", "circle", "ellipse")
#: The keywords that only Monte Carlo replicates use.
SIMULATED = ("n_sim", "shortcut", "seed")
#: Their maxima take 80 MB, and p-values finer than this tell nobody more.
MAX_SIMULATIONS = 10_000_000

#: Called as ``progress(stage, done, total)`` from the thread that started the scan.
Progress = Callable[[str, int, int], None]
#: Like the builtin ``map``: runs picklable work elsewhere and yields the results in order.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclasses.dataclass(frozen=True)
class Keyword:
    """A keyword of a public function, as the command line and the stored records need it."""

    default: Any
    #: How its flag is read: bool, int, float, str, "list", "sizes", "period" or "value".
    kind: type | str
    help: str
    choices: tuple[str, ...] = ()
    least: int = 0
    #: Whether it is checked and converted on its way to the engine, often against the data.
    converted: bool = False
    #: Whether it changes only how a scan runs, and never what it finds.
    resource: bool = False
    #: An earlier spelling of the default, which the records of that time left out.
    formerly: str | None = None

    def check(self, name: str, value: Any) -> None:
        """Refuse a value that is not of this kind."""
        if self.converted or (value is None and self.default is None):
            return
        if self.choices and value not in self.choices:
            raise unknown_choice(name, value, self.choices)
        if self.kind is bool and value not in (True, False):
            raise InputError(f"{name}={value!r} must be True or False.")
        whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if self.kind is int and not (whole and value >= self.least):
            raise InputError(f"{name}={value!r} must be a whole number, {self.least} or more.")


def _option(default: Any, kind: type | str, text: str, **how: Any) -> Any:
    keyword = Keyword(default, kind, text, **how)
    return dataclasses.field(default=default, metadata={"keyword": keyword})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Keywords of ``identify`` in the engine's terms: sizes in cells per axis, memory in bytes."""

    dims: Sequence[str] | None = _option(
        None,
        "list",
        "Dims that boxes span; others are scanned one by one.  [default: time and the map]",
        converted=True,
    )
    alpha: float = _option(0.05, float, "The false alarm rate.")
    direction: str = _option("high", str, "high, low or both.", choices=DIRECTIONS)
    max_blocks: int | None = _option(None, int, "Stop after this many blocks.", least=1)
    top: int = _option(0, int, "Report at least this many blocks, significant or not.")
    min_size: tuple[int, ...] | None = _option(
        None, "sizes", "The least side of a block, in cells or units: time=28D.", converted=True
    )
    max_size: tuple[int, ...] | None = _option(
        None, "sizes", "The greatest side. A lone 300km limits both on the map.", converted=True
    )
    search: str = _option("multiscale", str, "multiscale, paper or exhaustive.", choices=SEARCHES)
    c: float | None = _option(None, float, "The constant c of --search paper.")
    zeta: float | None = _option(None, float, "The constant zeta of --search paper.")
    penalty: str = _option(
        "auto",
        str,
        "auto (kou on a grid), kou, balanced or none.",
        choices=PENALTIES,
        formerly="kou",
    )
    shape: str = _option("auto", str, f"The blocks' shape: {', '.join(SHAPES)}.", choices=SHAPES)
    max_share: float | None = _option(
        None, float, "The greatest share of the population in a block.  [default: 0.5 on places]"
    )
    max_radius: float | None = _option(
        None, "value", "The greatest radius of a block of places, such as 50km.", converted=True
    )
    min_cases: int | None = _option(None, int, "The fewest cases that an excess may hold.")
    min_risk: float | None = _option(
        None, float, "The least relative risk of an excess; for a deficit, at most its inverse."
    )
    joint: str | None = _option(
        None, str, "A dim of streams, such as diseases, to scan for clusters that they share."
    )
    periodic: Sequence[str] | None = _option(
        "auto",
        "list",
        "Dims along which blocks may wrap, or 'none'.  [default: a global longitude]",
        converted=True,
    )
    #: These two are laid over the blocks once they are found, and never reach the engine.
    exposure: None = _option(
        None,
        str,
        "A netCDF raster of people, to count those exposed.",
        converted=True,
        resource=True,
    )
    regions: None = _option(
        None, str, "Boundaries with names, to list those hit.", converted=True, resource=True
    )
    prospective: bool = _option(False, bool, "Only blocks that reach the last time step.")
    n_sim: int = _option(999, int, "The number of simulations.")
    shortcut: bool = _option(True, bool, "Calibrate a very large grid from fewer simulations.")
    seed: int = _option(0, int, "The seed of the simulations.")
    threads: int | None = _option(
        None, int, "The number of threads.  [default: all cores]", least=1, resource=True
    )
    memory: int | None = _option(
        None, str, "The memory to work in, such as 256MB.", converted=True, resource=True
    )
    cache: bool = _option(True, bool, "Reuse simulations.", resource=True)
    progress: Progress | None = _option(  # noqa: RUF009
        None, bool, "Show a bar.  [default: for long runs]", converted=True, resource=True
    )
    #: What the keyword ``client`` becomes.
    mapper: Mapper | None = None
    #: Whether "auto" chose the model, and so may choose again.
    tentative: bool = False

    def __post_init__(self) -> None:
        for name, keyword in KEYWORDS.items():
            keyword.check(name, getattr(self, name, None))
        self._check_level()
        self._check_paper_constants()
        share = self.max_share
        if share is not None and not (isinstance(share, numbers.Real) and 0 < share <= 1):
            raise InputError(f"max_share={share!r} must be above 0 and at most 1, such as 0.1.")
        risk = self.min_risk
        if risk is not None and not (isinstance(risk, numbers.Real) and 1 <= risk < math.inf):
            raise InputError(
                f"min_risk={risk!r} must be a relative risk of 1 or more, such as 1.5."
            )
        if self.max_blocks is not None and self.top > self.max_blocks:
            raise InputError(
                f"top={self.top} asks for more blocks than max_blocks={self.max_blocks} allows. "
                "Lower top or raise max_blocks."
            )

    def admits(self, observed: Any, expected: Any) -> Any:
        """Whether these sums keep to ``min_risk``, and as an excess to ``min_cases``."""
        risk = (self.min_risk or 1) * (1 - 1e-9)
        enough = observed >= (self.min_cases or 0) - 1e-6
        high = (observed >= expected) & (observed >= risk * expected) & enough
        return high | ((observed < expected) & (risk * observed <= expected))

    def report(self, stage: str, done: int, total: int) -> None:
        """Pass progress on, if anyone listens."""
        if self.progress is not None:
            self.progress(stage, done, total)

    def check_for(self, model: type[Model] | None) -> None:
        """Refuse what could not be done with a model, or with any that "auto" may choose."""
        if self.joint is not None and model is not None and (model.learns or not model.counts):
            raise InputError(
                f"joint pools counts and simulates them, which the {model.name} model does not. "
                "Name one that does, such as NegativeBinomial() (--model negative_binomial), or "
                "drop joint, and each stream is scanned by itself."
            )
        if model is None or not model.learns:
            self._check_replicates()
        elif self.search != "multiscale" or self.penalty not in ("auto", "kou"):
            raise InputError("Endemic has one search and one penalty. Drop search and penalty.")
        elif self.shape == "ellipse":
            raise InputError("Endemic seeks circles, and then fits their edges. Drop shape.")

    def _check_replicates(self) -> None:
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

    def idle(self, model: type[Model], domain: Domain) -> list[str]:
        """Warn of the keywords that were set, and that mean nothing to this scan."""
        why: dict[str, str] = {}
        if model.learns:
            simulated = (n for n in SIMULATED if getattr(self, n) != KEYWORDS[n].default)
            why |= dict.fromkeys(simulated, "Endemic simulates nothing")
            why |= {"periodic": "Endemic never wraps time"} if domain.periodic[0] else {}
        if self.min_cases and self.direction == "low" and not model.learns:
            why["min_cases"] = "Only an excess needs a least number of cases"
        return [idle_warning(name, reason) for name, reason in why.items()]

    def _check_level(self) -> None:
        if not isinstance(self.alpha, numbers.Real) or not 0 < self.alpha < 1:
            raise InputError(f"alpha={self.alpha!r} must lie between 0 and 1, such as 0.05.")
        if self.n_sim > MAX_SIMULATIONS:
            raise InputError(
                f"n_sim={self.n_sim:,} is past the limit of {MAX_SIMULATIONS:,}. Use fewer."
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


#: The keywords of ``identify``.
KEYWORDS: dict[str, Keyword] = {
    field.name: field.metadata["keyword"] for field in dataclasses.fields(Options) if field.metadata
} | {"client": Keyword(None, str, "Run on this Dask scheduler.", converted=True, resource=True)}
