from sbrp_core._base.quantities import Array

def fall(
    drops: Array,
    speeds: Array,
    per_speed: Array,
    share: float,
    updraught: float,
    vector_level: int,
) -> Array: ...
