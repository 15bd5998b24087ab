import numpy as np
from numpy.typing import NDArray

from geoscan.kernels.spec import Ints, Plan, Rule

_Floats = NDArray[np.float64]
_Singles = NDArray[np.float32]

class Maxima:
    def __init__(self, plan: Plan, rule: Rule, cancel: NDArray[np.uint8], patchy: bool) -> None: ...
    def feed(self, values: _Singles, mass: _Floats) -> None: ...
    def finish(self) -> _Floats: ...

class Leaders:
    def __init__(
        self,
        plan: Plan,
        rule: Rule,
        cancel: NDArray[np.uint8],
        patchy: bool,
        excluded: Ints,
        count: int,
        part: int,
        n_parts: int,
    ) -> None: ...
    def feed(self, values: _Floats, mass: _Floats) -> None: ...
    def finish(self) -> tuple[_Floats, _Floats, Ints]: ...

def variances(lines: _Floats, steps: _Floats, widths: Ints) -> _Floats: ...
def running_series(scores: _Singles, rows: Ints, mass: _Floats) -> _Floats: ...
def spread_out(
    series: _Singles, cells: Ints, mass: _Floats, law: _Singles, reach: float, out: _Singles
) -> None: ...
