from typing import final

from sbrp_core import Array

@final
class BinIntegrals:
    def __init__(self, edges: Array, kernel: Array, bins_per_doubling: int) -> None: ...
    def euler_step(self, moments: Array, dt: float) -> Array: ...
