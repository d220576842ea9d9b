"""The figure of runs in a column: cloud and rain against time and height, and the surface rain."""

import string
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.figure import Figure

from sbrp_core._model.column_history import MM_PER_HOUR, ColumnHistory
from sbrp_core.plots._runs import line_styles, run_labels, time_scale, title_if_shared
from sbrp_core.plots._style import new_figure

_FIELDS = {"cloud_water": ("Cloud water", "Blues"), "rain_water": ("Rain water", "YlOrRd")}
_SERIES = {
    "surface_rain": ("Surface rain", "mm h$^{-1}$", 1 / MM_PER_HOUR),
    "accumulated_rain": ("Accumulated rain", "mm", 1.0),
    "rain_path": ("Rain water path", "g m$^{-2}$", 1e3),
}
_DECADES = 3  # of rain water in the colour scale


def draw_columns(runs: Sequence[ColumnHistory]) -> Figure:
    """A row of time–height panels for each run, on shared scales, beside the series of all."""
    end = max(run.time[-1] for run in runs)
    scale, unit = time_scale(end)
    time_axis: dict[str, Any] = {"xlim": (0, end / scale or 1)}
    labels, letters = run_labels(runs), iter(string.ascii_lowercase * len(runs))
    with new_figure(10, max(1.55 * len(runs) + 1.3, 4.6)) as figure:
        left, right = figure.subfigures(1, 2, width_ratios=[2, 1], squeeze=False)[0]
        grid = left.subplots(len(runs), 2, sharex=True, sharey=True, squeeze=False)
        for panels, (field, (title, colour_map)) in zip(grid.T, _FIELDS.items(), strict=True):
            norm = _colour_scale(field, max(getattr(run, field).max() for run in runs) * 1e3)
            for axes, run, label in zip(panels, runs, labels, strict=True):
                edges = np.convolve(np.pad(run.time, 1, "edge"), [0.5, 0.5], "valid") / scale
                values = np.ma.masked_less(getattr(run, field).T * 1e3, norm.vmax / 10**_DECADES)
                mesh = axes.pcolormesh(
                    edges, run.height_bounds / 1e3, values, cmap=colour_map, norm=norm
                )
                mesh.set_rasterized(True)
                axes.grid(False)
                axes.set_title(f"({next(letters)}) {label}")
            panels[-1].set(xlabel=f"Time ({unit})", **time_axis)
            left.colorbar(
                mesh, ax=panels, location="bottom", label=f"{title} (g m$^{{-3}}$)", pad=0.02
            )
        for axes in grid[:, 0]:
            axes.set_ylabel("Height (km)")

        panels = right.subplots(len(_SERIES), sharex=True)
        for axes, (name, (title, value_unit, factor)) in zip(panels, _SERIES.items(), strict=True):
            lines = [
                axes.plot(run.time / scale, getattr(run, name) * factor, **style)[0]
                for run, style in zip(runs, line_styles(runs), strict=True)
            ]
            axes.set(ylabel=value_unit, ylim=(0, None))
            axes.set_title(f"({next(letters)}) {title}")
        panels[-1].set(xlabel=f"Time ({unit})", **time_axis)
        right.legend(
            lines, labels, loc="outside lower center", ncols=1 + (len(max(labels, key=len)) < 22)
        )
        title_if_shared(figure, runs, "Column")
    return figure


def _colour_scale(field: str, greatest: float) -> Any:
    top = greatest if greatest > 1e-12 else 1.0
    if field == "cloud_water":
        return colors.Normalize(0, top)
    return colors.LogNorm(top / 10**_DECADES, top)
