import numpy as np
from numpy.typing import NDArray

OPERATIONS: tuple[str, ...]
BLOCK: int
LANES: int

def run(
    code: NDArray[np.intp],
    constants: NDArray[np.float64],
    results: NDArray[np.intp],
    registers: int,
    weights: NDArray[np.float64],
    sums: NDArray[np.float64],
    state: NDArray[np.float64],
    forcing: NDArray[np.float64],
    outputs: NDArray[np.float64],
    block: int,
    vector_level: int,
) -> None: ...
