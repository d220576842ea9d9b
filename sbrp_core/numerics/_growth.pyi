from sbrp_core._base.quantities import Array

def grow(
    water: Array,
    surfaces: Array,
    masses: Array,
    ventilation: Array,
    in_cloud: Array,
    growth: Array,
    broadening: Array,
    vector_level: int,
) -> None: ...
