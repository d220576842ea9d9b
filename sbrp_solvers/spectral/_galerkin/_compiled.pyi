from typing import final

import numpy as np
from numpy.typing import NDArray

from sbrp_core import Array
from sbrp_solvers.spectral._galerkin._cells import Cells
from sbrp_solvers.spectral._galerkin._pieces import Samples
from sbrp_solvers.spectral._galerkin._table import Table

@final
class Loop:
    right_sides: int
    blocks_read: int
    steps: int
    def __init__(
        self,
        cells: Cells,
        table: Table,
        trace: Array,
        tolerance: float,
        most_steps: int,
        vector_level: int,
    ) -> None: ...
    def tendencies(self, states: Array, ranges: NDArray[np.intp]) -> Array: ...

def advance_loops(
    loops: list[Loop],
    starts: list[Array],
    spans: list[Array],
    split: int,
    until: list[float],
    steps: int,
) -> list[Array]: ...
def add_integrals(
    blocks: Array, origin: NDArray[np.intp], cells: Cells, samples: Samples
) -> None: ...
def fill_cells(states: Array, cells: Cells, split: int, ripple: float) -> Array: ...
def fill_bins(
    states: Array, cell_number: Array, cell_water: Array, cells: Cells
) -> tuple[Array, Array]: ...
