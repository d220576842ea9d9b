"""Names and comments for the traced routines. Neither changes what is computed."""

_SHAPE = {"masses": "log_mass", "widths": "log_width", "offset": ""}
_SIDES = [f"{it}_{side}" for it in ("c2", "c3", "c6", "r2") for side in ("growth", "decay")]

RENAMED: dict[str, dict[str, str]] = {
    "make_possible": {"total": "node_sum", "product": "node_product"},
    "repair_moments": {"third": "", "limited": ""},
    "assume_shapes": {"rows": "repaired", "m": "assumed", "droplet": "", "drop": "drop_mass"},
    "add_droplets": {"moments": "added", "count": "added_0"},
    "describe_cloud": _SHAPE,
    "describe_rain": _SHAPE,
    "water_uptake": {"ratios": "log_ratios", "found": "", "masses": ""},
    "grow_drops": {
        **_SHAPE,
        "ratios": "log_ratios",
        "found": "correction",
        "left": "log_left",
        "cloud_rates": "cloud_rate",
        "rain_rates": "rain_rate",
        "before": "surface",
        "whole": "log_gain",
        "log_factors": "log_factor",
        "log_factor": "",
    },
    "collision_rates": {
        "merging": "k_cloud_cloud",
        "converting": "k_autoconversion",
        "collecting": "k_accretion",
        "gaining": "k_broadening",
        "sweeping": "k_sweeping",
        "rain_merging": "k_rain_rain",
        "rain_gaining": "k_rain_broadening",
        "collected": "accreted",
        "named": "",
    },
    "advance": {f"terms_{row}": name for row, name in enumerate(_SIDES, start=5)},
    "mean_fall_speeds": {
        "masses": "",
        "droplets": "v_cloud",
        "drops": "v_rain",
        "cloud": "v_cloud",
        "rain": "v_rain",
    },
    "optical_properties": {"ratios": "log_ratio"},
    "saturation_over_water": {"growth": "relative_pressure", "ratio": ""},
    "exchange_vapour": {"temperature": "one_kelvin_more"},
}
"""By routine, other names for Python's variables and lists. An empty one leaves it out."""

NOTES: dict[str, dict[str, str]] = {
    "make_possible": {
        "cloud": "The other class makes up negative water.",
        "possible qc": "The droplets. m1, m2 and m3 are mean masses over x*, weighted ever higher.",
        "node_sum": "The least sixth moment is that of two sizes, the nodes of the Gauss rule.",
        "between": "The most is that of three sizes: zero, x*, and one between.",
        "possible qr": "The rain.",
    },
    "repair_moments": {
        "mass": "A third moment that is too large would have the sixth raised by orders of "
        "magnitude, and so seed drizzle. Hoelder's inequality lowers it to what the sixth allows.",
    },
    "collision_rates": {
        "cloud_collisions_in": "The coefficients k, in m3 kg-1 s-1.",
        "rates autoconversion": "Autoconversion. A new raindrop's mass is between x* and 2 x*.",
        "rates accretion_droplets": "Accretion, of each of the droplets' moments.",
        "rates c2_gain": "Self-collection raises the higher moments. A droplet that it takes to "
        "x* then removes the same amount from each.",
        "rates cloud_self_collection": "It lowers the numbers.",
    },
    "advance": {
        "transfer": "The losses as frequencies, and the droplets' gains too.",
        "depletion": "Number and water.",
        "new_m c2": "The droplets' tail grows about exponentially, but rain starts from nothing.",
    },
    "mean_fall_speeds": {
        "stokes": "Droplets fall at about Stokes's speed. The networks give what each order adds "
        "to the speed of the one before.",
    },
    "grow_drops": {
        "kept": "Broadening takes up water too, which the mean growth gives up.",
        "gain": "From here on, r is in units of the separation radius.",
        "cloud_growth_in": "Under each order, the mean of the ventilation over r^2 is an estimate "
        "from the moments, times a correction.",
        "cloud_edges_in": "The spectrum at the separation radius, and near zero.",
        "surface_1": "Condensation adds a Gaussian amount to r^2. The binomial theorem gives the "
        "gain in the mean of each whole power of r^2, and cubics give those halfway between.",
        "log_left_0": "The logarithm of the share that evaporation leaves of each moment. It must "
        "not narrow the spectrum, or the repair would make drizzle of evaporating droplets.",
        "upward": "Drops that cross the separation radius carry as much of each scaled moment.",
    },
    "optical_properties": {
        "width": "The moment of order 2/3 is on the cubic through the logarithms of orders 0 to 3. "
        "A tail from collisions would bend that, and is left out.",
    },
    "grow_by_amount": {"factor": "Scaling each drop's mass makes the water exact."},
    "exchange_vapour": {
        "saturation": "Latent heating raises saturation, so condensing uses up more of the excess.",
        "number": "New droplets take no more than the vapour above saturation.",
        "per_excess": "The gain in r^2 is 2 G S dt, with the water that drops of one size take up.",
        "lost": "Drops that evaporate can activate again; those lost to collisions cannot.",
    },
}
"""By routine, comments by the variable, and any row of it, whose first statement they go above."""
