"""From a file's bins to a `Binned`: forms of density, fill values, gaps and overlaps."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.quantities import Array
from sbrp_core._spectra.binned import Binned

Form = Literal["per-bin", "dN/dD", "dN/dr", "dN/dlogD", "dN/dlogr", "dN/dlnD", "dN/dlnr"]

MOST_BINS = 100_000

_RADII = (1e-10, 0.1)  # m; an edge outside these is in the wrong unit
_ROUNDING = 0.05  # of a bin's width: neighbours that miss by less are meant to meet


def number_per_bin(lower: Array, upper: Array, values: Array, form: Form) -> Array:
    """Drops per m³ in bins between these radii, from SI values of this form."""
    if form == "per-bin":
        return values
    if form in ("dN/dD", "dN/dr"):
        return values * (upper - lower) * (2 if form == "dN/dD" else 1)
    if (values[..., lower == 0] > 0).any():
        warn(
            f"The first bin starts at zero, so it has no width in the logarithm of {form}. Its "
            "width over its middle size was used. Give its true lower edge if you have it."
        )
    widths = np.log(upper / np.where(lower > 0, lower, upper * np.exp(-2)))
    return np.asarray(values * widths / (np.log(10) if "log" in form else 1))


def assemble(lower: Array, upper: Array, number: Array, places: Sequence[str]) -> Binned:
    """The spectrum with these drops per m³ between these rising radii. NaN is a fill value.

    `places` says where each bin stands in the file, for messages.
    """
    number = _without_fill(number, places)
    if not number.any():
        warn("The spectrum holds no drops: every bin is zero. Is it the right record or column?")
    edges, counts = [lower[0]], []
    for at in range(lower.size):
        counts.append(number[at])
        if at + 1 == lower.size:
            edges.append(upper[at])
        elif lower[at + 1] - upper[at] > _slack(lower, upper, at):
            edges += [upper[at], lower[at + 1]]
            counts.append(0.0)
        else:
            edges.append((upper[at] + lower[at + 1]) / 2)
    return Binned(edges, counts)


def check_bin_count(count: int) -> None:
    """Refuse a spectrum that is past the limit."""
    if count > MOST_BINS:
        raise InputError(
            f"it has {count:,} bins, and the limit is {MOST_BINS:,}. Merge neighbouring bins."
        )


def _slack(lower: Array, upper: Array, at: int) -> float:
    return float(_ROUNDING * min(upper[at] - lower[at], upper[at + 1] - lower[at + 1]))


def check_bins(lower: Array, upper: Array, places: Sequence[str]) -> None:
    """Refuse radii that are not those of drops, or bins that overlap."""
    check_bin_count(lower.size)
    if (bad := ~((lower >= 0) & (upper > lower))).any():
        raise InputError(
            f"{places[int(bad.argmax())]} is not a bin: its lower edge must be zero or more, and "
            "its upper edge larger. Correct the sizes."
        )
    smallest = np.where(lower > 0, lower, upper)
    if (bad := (smallest < _RADII[0]) | (upper > _RADII[1])).any():
        at = int(bad.argmax())
        raise InputError(
            f"{places[at]} is for radii of {lower[at]:.3g} to {upper[at]:.3g} m, which no drop "
            "has. Check the unit of the sizes: it is likely um or mm if they are too large."
        )
    for at in range(lower.size - 1):
        if upper[at] - lower[at + 1] > _slack(lower, upper, at):
            raise InputError(
                f"the bins of {places[at]} and {places[at + 1]} overlap. Correct their sizes, "
                "and keep one spectrum in a table."
            )


def _without_fill(values: Array, places: Sequence[str]) -> Array:
    absent = np.isnan(values)
    if absent.all():
        raise InputError("every bin holds a fill value. Choose another record or column.")
    # Beyond a bin that was measured to be empty, a fill value is unlikely to hide drops.
    filled = np.flatnonzero(values > 0)
    suspect = np.flatnonzero(absent)
    if filled.size:
        suspect = suspect[(suspect >= filled[0] - 1) & (suspect <= filled[-1] + 1)]
    if suspect.size:
        examples = ", ".join(places[at] for at in suspect[:5]) + ", …" * (suspect.size > 5)
        warn(
            f"Bins with a fill value or none count as empty ({examples}), so drops may be missing."
        )
    return np.where(absent, 0.0, values)
