from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.kernels.spec import Ints, Rule

_Floats = NDArray[np.float64]
_Singles = NDArray[np.float32]
_Bytes = NDArray[np.uint8]

def deposit(values: _Singles, cell: int, column_of: Ints, table: _Singles) -> None: ...

class Maxima:
    def __init__(self, rule: Rule, masses: _Floats, cancel: _Bytes) -> None: ...
    def scan(
        self, chains: Any, table: _Singles, intervals: Ints, factors: _Singles, best: _Floats
    ) -> None: ...

class Ranking:
    def __init__(self, rule: Rule, masses: _Floats, cancel: _Bytes) -> None: ...
    def best(
        self,
        chains: Any,
        table: _Floats,
        intervals: Ints,
        factors: _Floats,
        barred: _Bytes | None = None,
    ) -> tuple[_Floats, Ints]: ...
