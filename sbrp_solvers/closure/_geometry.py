"""The closure's parameters from the shape of a spectrum alone, whatever the kernel."""

from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp

# Masses as shares of x*, crowded toward both ends and symmetric, so x* − y is a node when y is.
_SHARES = 1 / (1 + np.exp(-np.linspace(-14, 14, 2049)))
_TIMES_AT_ONCE = 64


@final
@attrs.frozen(eq=False)
class GeometricValues:
    """The paper's processes over Ω1, the pairs that stay cloud. Ω2's are their negatives.

    Each is a number for a spectrum, or a series for a run's spectra; NaN where there is no cloud.
    """

    x_1nf: sbrp.Array
    x_1np: sbrp.Array
    x_1mf: sbrp.Array
    x_1mp: sbrp.Array
    a: sbrp.Array
    """The share of cloud pairs whose product is a raindrop."""
    b: sbrp.Array
    """The share of the colliding cloud water that is in those pairs."""


def geometric_values(
    spectrum: sbrp.Spectrum | sbrp.Spectra, threshold: float = 40e-6
) -> GeometricValues:
    """The geometric values of a spectrum, or of each of a run's `spectra`."""
    threshold = sbrp.as_number(threshold, "threshold", "m", above=0)
    if isinstance(spectrum, sbrp.Spectra) and len(spectrum) > _TIMES_AT_ONCE:
        half = len(spectrum) // 2
        parts = (geometric_values(part, threshold) for part in (spectrum[:half], spectrum[half:]))
        return GeometricValues(*np.hstack([attrs.astuple(part) for part in parts]))
    radii = threshold * np.cbrt(np.concatenate([[0], _SHARES, [1]]))
    number, water = (spectrum.moments_between(radii, order) for order in (0, 1))
    cloud_number, cloud_water = number.sum(axis=-1), water.sum(axis=-1)
    second_moment = spectrum.moments_between([0, threshold], 2)[..., 0]
    separation_mass = sbrp.drop_mass(threshold)
    with np.errstate(invalid="ignore", divide="ignore"):
        # At each node y, the share of droplets heavier than x* − y. Summing from the top keeps the
        # digits that 1 − P would lose.
        partners = np.cumsum(number[..., :0:-1], axis=-1) / cloud_number[..., None]
        a = _integrate(partners, number) / cloud_number
        b = _integrate(partners, water) / cloud_water
        x_1nf = 0.5 - cloud_water / cloud_number / separation_mass
        x_1mf = 0.5 - second_moment / cloud_water / separation_mass
    return GeometricValues(x_1nf, 0.5 - a - 2 * x_1nf, x_1mf, 0.5 - b - x_1nf - x_1mf, a, b)


def _integrate(at_nodes: sbrp.Array, between: sbrp.Array) -> sbrp.Array:
    """∫ f dm from f at the nodes and m between them: the trapezoid rule, extrapolated."""
    inner = between[..., 1:-1]
    fine = (at_nodes[..., 1:] + at_nodes[..., :-1]) * inner
    coarse = (at_nodes[..., 2::2] + at_nodes[..., :-2:2]) * (inner[..., ::2] + inner[..., 1::2])
    total = (4 * fine.sum(axis=-1) - coarse.sum(axis=-1)) / 6 + at_nodes[..., -1] * between[..., -1]
    return np.asarray(np.clip(total, 0, between.sum(axis=-1)))
