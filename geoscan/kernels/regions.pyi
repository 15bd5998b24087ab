import numpy as np
from numpy.typing import NDArray

from geoscan.kernels.spec import Ints

_Floats = NDArray[np.float64]
_Singles = NDArray[np.float32]

def add_moments(values: _Singles, moments: _Floats) -> None: ...
def exceedances(
    values: _Singles,
    signs: _Singles,
    thresholds: _Singles,
    areas: _Floats,
    follows: NDArray[np.uint8],
) -> tuple[Ints, _Floats]: ...
def label(runs: Ints, offsets: Ints, earlier: NDArray[np.int32]) -> Ints: ...
