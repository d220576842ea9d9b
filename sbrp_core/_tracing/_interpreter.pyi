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
    inputs: list[NDArray[np.float64]],
    states: int,
    outputs: NDArray[np.float64],
    block: int,
    vector_level: int,
) -> None: ...
