from sbrp_core import Array

def fill_bins(
    states: Array, number_weights: Array, water_weights: Array, masses: Array
) -> tuple[Array, Array]: ...
