"""The figure of runs in a parcel: supersaturation, spectrum and rain against height."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbrp_core._records.parcel_history import ParcelHistory
from sbrp_core.plots._runs import cell_edges, line_styles, time_scale, title_if_shared
from sbrp_core.plots._style import QUANTITIES, new_figure

_DECADES = 4


def draw_parcels(runs: Sequence[ParcelHistory], labels: Sequence[str]) -> Figure:
    """Every run's series, and the first one's spectrum. Time stands in for a height that falls."""
    rising = all((np.diff(run.height) > 0).all() for run in runs)
    scale, unit = time_scale(max(run.time[-1] for run in runs))
    ordinates = [run.height / 1e3 if rising else run.time / scale for run in runs]
    with new_figure(10, 4.6) as figure:
        panels = figure.subplots(1, 4, sharey=True, width_ratios=[1, 1, 2, 1])
        panels[0].set_ylabel("Height above the start (km)" if rising else f"Time ({unit})")
        for at, name in ((0, "supersaturation"), (1, "cloud_number"), (3, "rain_water")):
            title, value_unit, factor = QUANTITIES[name]
            lines = [
                panels[at].plot(getattr(run, name) * factor, ordinate, **style)[0]
                for run, ordinate, style in zip(runs, ordinates, line_styles(runs), strict=True)
            ]
            panels[at].set(xlabel=value_unit, title=f"({'abcd'[at]}) {title}")
        if rising and (peak := 100 * max(run.supersaturation.max() for run in runs)) > 0:
            panels[0].set_xlim(-0.25 * peak, 1.1 * peak)
        _draw_spectrum(panels[2], runs[0], ordinates[0])
        panels[0].set_ylim(0, max(each[-1] for each in ordinates) or 1)
        figure.legend(lines, labels, loc="outside lower center", ncols=min(len(runs), 4))
        title_if_shared(figure, runs, "Parcel")
    return figure


def _draw_spectrum(axes: Axes, run: ParcelHistory, ordinate: Any) -> None:
    if run.spectra is None:
        edges = np.geomspace(1e-6, 5e-3, 150)
        water = run._moments_between(edges, 1)
    else:
        edges, water = run.spectra.edges, run.spectra.water
    density = 1e3 * water / np.diff(np.log(edges))
    norm = colors.LogNorm((density.max() or 1) / 10**_DECADES, density.max() or 1)
    bounds = cell_edges(ordinate)
    shown = np.ma.masked_less(density, norm.vmin or 0)
    axes.grid(False)
    mesh = axes.pcolormesh(edges * 1e6, bounds, shown, norm=norm, cmap="YlGnBu", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=r"d$m$ / d ln $r$ (g m$^{-3}$)", pad=0.02)
    axes.axvline(run.threshold * 1e6, color="0.5", linewidth=0.8, linestyle="--")
    largest = max(edges[1:][shown.count(axis=0) > 0].max(initial=0), 2 * run.threshold)
    kind = "Assumed" if run.spectra is None else "Mass"
    axes.set(xscale="log", xlim=(1, 1.3e6 * largest), xlabel="Radius (µm)")
    axes.set_title(f"(c) {kind} spectrum, {run.case.method.name}")
    axes.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
