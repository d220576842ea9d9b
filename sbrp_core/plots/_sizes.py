"""A kernel or a spectrum against the size of drops."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbrp_core._base.errors import InputError, suggest
from sbrp_core._base.quantities import Array
from sbrp_core._physics.drops import drop_mass
from sbrp_core._spectra.observables import Observables
from sbrp_core.plots._style import axes_or_new, figure_of, plain

DENSITIES = ("mass_density", "number_density")
_DECADES = 12  # of the colour scale, at most


def draw_kernel(table: Callable[[Array], Array], title: str, given: Axes | None) -> Figure:
    """A map of K over the radii of both drops. Where it is zero, the map is blank."""
    radii = np.geomspace(1, 3000, 240)
    values = np.ma.masked_equal(table(drop_mass(radii * 1e-6)), 0)
    high = values.max() if values.count() else 1.0
    low = np.clip(values.min() if values.count() else 0, high / 10**_DECADES, high / 10)
    with axes_or_new(given, 5.2, 4.2) as axes:
        scale = colors.LogNorm(low, high)
        mesh = axes.pcolormesh(radii, radii, values, norm=scale, rasterized=True)
        axes.figure.colorbar(mesh, ax=axes, label="$K$ (m$^3$ s$^{-1}$)")
        axes.set(xscale="log", yscale="log", aspect="equal", title=plain(title, 60))
        axes.set(xlabel="Radius of one drop (µm)", ylabel="Radius of the other (µm)")
        axes.set(xlim=radii[[0, -1]], ylim=radii[[0, -1]])
        axes.grid(False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    return figure_of(axes)


def density_curves(
    drops: Observables[Any], quantity: str, radii: Array, axes: Axes
) -> tuple[Array, Array]:
    """The sizes and the density to draw, in the usual units, with which the axes are labelled."""
    if quantity == "number_density":
        axes.set(xscale="log", xlabel="Diameter (mm)")
        axes.set(yscale="log", ylabel="d$N$ / d$D$ (m$^{-3}$ mm$^{-1}$)")
        density = drops.number_density(2 * radii) * 1e-3
        sizes, density = radii * 2e3, np.where(density > 0, density, np.nan)
    else:
        axes.set(xscale="log", xlabel="Radius (µm)", ylabel=r"d$m$ / d ln $r$ (g m$^{-3}$)")
        sizes, density = radii * 1e6, drops._mass_density(radii) * 1e3
    axes.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    narrow = sizes[-1] < 10 * sizes[0]  # perhaps without a power of ten
    axes.xaxis.set_minor_formatter("{x:g}" if narrow else ticker.NullFormatter())
    return sizes, density


def draw_spectrum(drops: Observables[float], quantity: str, given: Axes | None) -> Figure:
    """One spectrum, over the sizes that hold its drops or its water."""
    if quantity not in DENSITIES:
        raise InputError(f"A spectrum cannot draw {quantity!r}. {suggest(quantity, DENSITIES)}")
    cuts = np.geomspace(1e-8, 2e-2, 400)
    number, water = (drops._moments_between(cuts, order) for order in (0, 1))
    filled = np.flatnonzero((number >= 1e-2 * number.max()) | (water >= 1e-4 * water.max()))
    radii = np.geomspace(cuts[filled[0]] / 1.5, cuts[filled[-1] + 1] * 1.5, 1500)
    with axes_or_new(given, 5.2, 3.6) as axes:
        sizes, density = density_curves(drops, quantity, radii, axes)
        label = textwrap.fill(plain(drops), 36)
        if np.nansum(density) > 0 or not water.any():
            axes.plot(sizes, density, label=label)
        else:  # one size, at which the density is infinite
            size = np.interp(drops.effective_radius, radii, sizes)
            axes.plot([size, size], [0, 1], transform=axes.get_xaxis_transform(), label=label)
            axes.update_datalim([(size / 10, 1), (size * 10, 1)])
        axes.legend()
    return figure_of(axes)
