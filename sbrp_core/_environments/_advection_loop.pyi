from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sbrp_core._base.quantities import Array

def padded(values: Array, lines: int, cells: int) -> Array: ...
def advect(
    amounts: Array,
    outside: Array,
    air: Array,
    edge: NDArray[np.intp],
    exchange: Array,
    periodic: Sequence[bool],
    moves: Sequence[bool],
    fifth: bool,
    monotone: bool,
    vector_level: int,
) -> Array: ...
