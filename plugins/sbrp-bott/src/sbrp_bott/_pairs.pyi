from typing import final

from sbrp_core import Array

@final
class PairLoop:
    def __init__(self, masses: Array, kernel: Array, bins_per_doubling: int, flux: str) -> None: ...
    def advance(self, state: Array, steps: int, dt: float) -> None: ...
