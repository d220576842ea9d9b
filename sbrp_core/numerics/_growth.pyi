from sbrp_core._base.quantities import Array

def grow(
    water: Array,
    surfaces: Array,
    masses: Array,
    ventilation: Array,
    growth: Array,
    variance: Array,
) -> None: ...
