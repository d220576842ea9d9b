from sbrp_core import Array
from sbrp_sdm._breakup import BreakupTable
from sbrp_sdm._table import KernelTable

HEADER: int
FRAGMENT_SHIFT: int
SHIFTS: tuple[int, int]

class Stepper:
    def __init__(
        self,
        table: KernelTable,
        breakup: BreakupTable | None,
        lightest: float,
        heaviest: float,
        volume: float,
        dt: float,
        tolerance: float,
        splitting: bool,
    ) -> None: ...
    def advance(
        self, state: Array, seconds: float, solutes: Array | None = None
    ) -> tuple[float, int, int]: ...

def bin_particles(state: Array, lightest: float, ratio: float, sums: Array) -> None: ...
