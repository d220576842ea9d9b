from collections.abc import Sequence

from sbrp_core._base.quantities import Array

def grow(
    sizes: Sequence[Array],
    ventilation: Array,
    air: Sequence[float],
    held: float,
    uptake: float,
    step: float,
    vector_level: int,
) -> tuple[float, float, float]: ...
