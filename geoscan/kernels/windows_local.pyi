from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.kernels.spec import Ints, Rule

_Floats = NDArray[np.float64]

class Series:
    def __init__(
        self, rule: Rule, masses: _Floats, runs: Ints, cancel: NDArray[np.uint8]
    ) -> None: ...
    def maxima(self, chains: Any, table: NDArray[np.float32]) -> _Floats: ...
    def best(
        self, chains: Any, table: _Floats, taken: NDArray[np.int32]
    ) -> tuple[float, float, int, int, int, int]: ...
