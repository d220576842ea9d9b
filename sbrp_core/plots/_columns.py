"""The figure of runs in a column or a flow: cloud and rain, beside the surface rain."""

import string
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbrp_core._base.errors import InputError
from sbrp_core._records.column_history import OF_THE_AIR, ColumnHistory
from sbrp_core.plots._runs import cell_edges, line_styles, time_scale, title_if_shared
from sbrp_core.plots._sections import Section
from sbrp_core.plots._style import QUANTITIES, new_figure

_FIELDS = {"cloud_water": "Blues", "rain_water": "YlOrRd"}
_SERIES = ("surface_rain", "accumulated_rain", "rain_path")
_DECADES = 3  # of rain water in the colour scale
_WIDE_RANGING = ("rain_number", "effective_radius", "mass_weighted_diameter")
_LEAST_WATER = 1e-8  # kg/m3; air with less is drawn as clear


def draw_columns(runs: Sequence[ColumnHistory], labels: Sequence[str]) -> Figure:
    """A row of panels for each run, on shared scales, beside the series of all."""
    end = max(run.time[-1] for run in runs)
    scale, unit = time_scale(end)
    time_axis: dict[str, Any] = {"xlim": (0, end / scale or 1)}
    letters = iter(string.ascii_lowercase * len(runs))
    with new_figure(10, max(1.55 * len(runs) + 1.3, 4.6)) as figure:
        layout: Any = figure.get_layout_engine()
        layout.set(w_pad=0.1)  # for the last label of time, which a subfigure lets overhang
        left, right = figure.subfigures(1, 2, width_ratios=[2, 1], squeeze=False)[0]
        grid = left.subplots(len(runs), 2, sharex=True, sharey=True, squeeze=False)
        for panels, (field, colour_map) in zip(grid.T, _FIELDS.items(), strict=True):
            title = QUANTITIES[field][0]
            norm = _colour_scale(field, max(getattr(run, field).max() for run in runs) * 1e3)
            for axes, run, label in zip(panels, runs, labels, strict=True):
                values = np.ma.masked_less(getattr(run, field) * 1e3, norm.vmax / 10**_DECADES)
                mesh = _field(axes, run, values, scale, cmap=colour_map, norm=norm)
                axes.set_title(_wrapped(f"({next(letters)}) {label}"))
            panels[-1].set(**_abscissa(runs[0], unit, time_axis))
            left.colorbar(
                mesh, ax=panels, location="bottom", label=f"{title} (g m$^{{-3}}$)", pad=0.02
            )
        for axes in grid[:, 0]:
            axes.set_ylabel("Height (km)")

        panels = right.subplots(len(_SERIES), sharex=True)
        for axes, name in zip(panels, _SERIES, strict=True):
            title, value_unit, factor = QUANTITIES[name]
            lines = [
                axes.plot(run.time / scale, getattr(run, name) * factor, **style)[0]
                for run, style in zip(runs, line_styles(runs), strict=True)
            ]
            axes.set(ylabel=value_unit, ylim=(0, None))
            axes.set_title(f"({next(letters)}) {title}")
        panels[-1].set(xlabel=f"Time ({unit})", **time_axis)
        right.legend(
            lines,
            map(_wrapped, labels),
            loc="outside lower center",
            ncols=1 + (len(max(labels, key=len)) < 22),
        )
        title_if_shared(figure, runs, runs[0]._title)
    return figure


def draw_profile(
    axes: Axes, name: str, run: ColumnHistory, runs: Sequence[ColumnHistory], label: str
) -> None:
    """One quantity of a run against height and time or x, on a colour scale for all `runs`."""
    title, unit, factor = QUANTITIES[name]
    scale, time_unit = time_scale(max(each.time[-1] for each in runs))

    def shown(each: ColumnHistory) -> Any:
        clear = (each.cloud_water + each.rain_water < _LEAST_WATER) & (name not in OF_THE_AIR)
        if getattr(each, name) is None:
            raise InputError(f"This run did not record its {name}. Run it again.")
        return np.ma.masked_invalid(np.where(clear, np.nan, getattr(each, name) * factor))

    present = np.concatenate([shown(each).compressed() for each in runs])
    norm = colors.Normalize(present.min(), present.max()) if present.size else None
    if name in _WIDE_RANGING and present.any():
        norm = colors.LogNorm(max(present.min(), present.max() / 10**_DECADES), present.max())
    mesh = _field(axes, run, shown(run), scale, norm=norm)
    axes.figure.colorbar(mesh, ax=axes, label=f"{title} ({unit})" if unit else title)
    axes.set(ylabel="Height (km)", title=_wrapped(label), **_abscissa(run, time_unit, {}))


def _wrapped(label: str) -> str:
    return textwrap.fill(label, 40)


def _abscissa(run: ColumnHistory, unit: str, time_axis: dict[str, Any]) -> dict[str, Any]:
    return {"xlabel": "x (km)"} if "x" in run._axes else {"xlabel": f"Time ({unit})", **time_axis}


def _field(axes: Axes, run: Any, values: Any, scale: float, **style: Any) -> Any:
    axes.grid(False)
    if "x" in run._axes:
        return Section(axes, run, values, **style).mesh
    edges = cell_edges(run.time) / scale
    return axes.pcolormesh(edges, run.height_bounds / 1e3, values.T, rasterized=True, **style)


def _colour_scale(field: str, greatest: float) -> Any:
    if field == "cloud_water":  # a trace, such as breakup's fragments, must not look like a cloud
        return colors.Normalize(0, greatest if greatest > 1e-6 else 1.0)
    top = greatest if greatest > 1e-12 else 1.0
    return colors.LogNorm(top / 10**_DECADES, top)
