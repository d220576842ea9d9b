from typing import final

from sbrp_core import Array

@final
class FluxLoop:
    def __init__(self, masses: Array, kernel: Array, bins_per_doubling: int) -> None: ...
    def advance(self, states: Array, steps: int, dt: float, vector_level: int) -> None: ...
