from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from geoscan.kernels.spec import Ints, Plan, Rule

_Floats = NDArray[np.float64]

def aligned_array(count: int, dtype: DTypeLike, zeroed: bool = True) -> NDArray[Any]: ...
def rank_order(scores: _Floats, boxes: Ints) -> Ints: ...
def first_clear(boxes: Ints, start: int, taken: Ints, lengths: Ints) -> int: ...

class Scorer:
    def __init__(self, rule: Rule) -> None: ...
    def evaluate(self, total: float, mass: float, factor: float = 1) -> tuple[float, float]: ...
    def best_interval(
        self,
        sums: _Floats,
        masses: _Floats,
        factors: _Floats,
        starts: range,
        stops: range,
        sign: float,
    ) -> tuple[float, int, int]: ...

class Maxima:
    def __init__(
        self, plan: Plan, rule: Rule, cancel: NDArray[np.uint8], factored: bool
    ) -> None: ...
    def start(self, factors: NDArray[np.float32] | None) -> None: ...
    def feed(self, values: NDArray[np.float32], mass: _Floats | None) -> None: ...
    def finish(self) -> _Floats: ...

class Ranking:
    def __init__(
        self,
        plan: Plan,
        rule: Rule,
        cancel: NDArray[np.uint8],
        *,
        factors: _Floats,
        excluded: Ints,
        wanted: float,
        least: int,
        most: int,
        part: int,
        n_parts: int,
    ) -> None: ...
    def feed(self, values: _Floats, mass: _Floats | None) -> None: ...
    def finish(self) -> tuple[_Floats, Ints, bool]: ...
