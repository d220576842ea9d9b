"""Chosen quantities of runs, each in a panel of a new figure or in the user's axes."""

import contextlib
import itertools
import math
import os
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbrp_core._base.errors import InputError, suggest
from sbrp_core._model.bulk import MOMENTS
from sbrp_core._spectra.observables import OBSERVABLES
from sbrp_core.files import replacing
from sbrp_core.plots._columns import draw_profile
from sbrp_core.plots._runs import line_styles, run_labels, time_scale, title_if_shared
from sbrp_core.plots._sections import set_time, write_gif
from sbrp_core.plots._sizes import DENSITIES, density_curves
from sbrp_core.plots._style import QUANTITIES, check_figure_path, figure_of, new_figure, plain

_SNAPSHOTS = 5
_SECONDS = {"s": 1, "min": 60, "h": 3600}


def draw(
    runs: Sequence[Any],
    quantities: Any,
    ax: Any,
    labels: Sequence[str] = (),
    time: float | str | None = None,
    animation: str | os.PathLike[str] | None = None,
) -> Figure:
    """The usual figure of these runs, or the chosen quantities, in new axes or in those given."""
    if animation is not None:
        if "x" not in runs[0]._axes or Path(animation).suffix.lower() != ".gif":
            raise InputError("An animation is of a flow, and its file's name ends in .gif.")
        check_figure_path(animation)
    if quantities is None and ax is None:
        figure: Figure = runs[0]._figure(runs, labels or run_labels(runs))
    else:
        figure = _draw_chosen(runs, quantities, ax, labels)
    panels = figure.axes if ax is None else list(np.ravel(np.asarray(ax, dtype=object)))
    if animation is not None:
        with replacing(Path(animation).expanduser()) as draft:
            write_gif(figure, draft)
    set_time(figure, panels, time)
    return figure


def _draw_chosen(runs: Sequence[Any], quantities: Any, ax: Any, labels: Sequence[str]) -> Figure:
    given = None if ax is None else list(np.ravel(np.asarray(ax, dtype=object)))
    if given is not None and not all(isinstance(axes, Axes) for axes in given):
        raise InputError("ax must be Matplotlib Axes: one, or one for each quantity.")
    names = _chosen(quantities, runs[0], len(given or ()))
    if not labels and given and len(runs) == 1:  # it may share the axes with other runs
        case = runs[0].case
        labels = [plain(f"{case.method.name}, {case.kernel.label}", 70)]
    labels = labels or run_labels(runs)
    # A profile fills its panel, so each run gets its own.
    profiles = {name for name in names if "height" in runs[0]._axes} - {*runs[0]._series}
    panels: list[tuple[str, int | None]] = [
        (name, index)
        for name in names
        for index in (range(len(runs)) if name in profiles else [None])
    ]
    if given is not None and len(given) != len(panels):
        raise InputError(
            f"This plot needs {len(panels)} axes, one for each panel, not {len(given)}."
        )
    across = min(len(panels), 2 if len(panels) == 4 or (profiles and len(runs) == 2) else 3)
    down = math.ceil(len(panels) / across)
    with contextlib.ExitStack() as stack:
        if given is None:
            figure = stack.enter_context(new_figure(1.8 + 3 * across, 1.2 + 2.3 * down))
        axes = given or [figure.add_subplot(down, across, at + 1) for at in range(len(panels))]
        styles = [{}] if given and len(runs) == 1 else line_styles(runs)
        for panel, (name, index) in zip(axes, panels, strict=True):
            if index is not None:
                draw_profile(panel, name, runs[index], runs, labels[index])
            else:
                lines = (_draw_densities if name in DENSITIES else _draw_series)(
                    panel, name, runs, labels, styles
                )
                if given:
                    panel.legend()
        if given is None:
            if any(index is None for _, index in panels) and len(runs) > 1:
                figure.legend(lines, labels, loc="outside lower center", ncols=across)
            title_if_shared(figure, runs, runs[0]._title)
            _state_shapes(figure, runs, names, width=18 + 34 * across)
    return figure_of(axes[0])


def _chosen(quantities: Any, run: Any, axes: int) -> list[str]:
    if quantities is None:
        return list(MOMENTS) if axes == 4 else [run._drawn[0]]
    groups = {"observables": [*OBSERVABLES, *{"number_density"} & {*run._drawn}]}
    known = list(dict.fromkeys([*MOMENTS, *OBSERVABLES, *run._drawn]))
    names = quantities if isinstance(quantities, list | tuple) and quantities else [quantities]
    for name in names:
        if isinstance(name, Axes):
            raise InputError("Give the axes by keyword: plot(ax=axes).")
        if not isinstance(name, str) or name not in (*known, *groups):
            raise InputError(
                f"This run cannot draw {name!r:.60}. {suggest(name, [*known, *groups])}"
            )
    return [each for name in names for each in groups.get(name, [name])]


def _draw_series(
    axes: Axes, name: str, runs: Sequence[Any], labels: Sequence[str], styles: list[dict[str, Any]]
) -> list[Any]:
    title, unit, factor = QUANTITIES[name]
    time_unit = time_scale(max(run.time[-1] for run in runs))[1]
    if earlier := re.fullmatch(r"Time \((s|min|h)\)", axes.get_xlabel()):
        time_unit = earlier[1]
    axes.set(xlabel=f"Time ({time_unit})", ylabel=f"{title} ({unit})" if unit else title)
    return [
        axes.plot(run.time / _SECONDS[time_unit], getattr(run, name) * factor, label=label, **line)[
            0
        ]
        for run, label, line in zip(runs, labels, styles, strict=True)
    ]


def _draw_densities(
    axes: Axes, name: str, runs: Sequence[Any], labels: Sequence[str], styles: list[dict[str, Any]]
) -> list[Any]:
    """One run's spectrum at a few times, or the last spectrum of each of several."""
    radii = np.geomspace(1e-6, 5e-3, 400)
    scale, unit = time_scale(max(run.time[-1] for run in runs))
    if len(runs) == 1:
        shown = np.unique(np.linspace(0, runs[0].time.size - 1, _SNAPSHOTS).round().astype(int))
        labels = [f"{runs[0].time[index] / scale:.3g} {unit}" for index in shown]
        styles = [
            {"color": colour} for colour in colormaps["viridis"](np.linspace(0, 0.88, shown.size))
        ]
    curves = []
    for run in runs:
        sizes, density = density_curves(run, name, radii, axes)
        curves += list(density[shown if len(runs) == 1 else [-1]])
    lines = [
        axes.plot(sizes, curve, label=label, **style)[0]
        for curve, label, style in zip(curves, labels, styles, strict=True)
    ]
    if name == "number_density" and (peak := np.nan_to_num(curves).max()) > 1:
        axes.set_ylim(1e-2, 5 * peak)
    if len(runs) == 1:
        axes.legend()
    else:
        axes.set_title("At the end")
    return lines


def _state_shapes(figure: Figure, runs: Sequence[Any], names: list[str], width: int) -> None:
    if set(names) & {*OBSERVABLES, *DENSITIES}:
        notes = dict.fromkeys(
            textwrap.fill(
                plain(f"Assumed for {run.case.method.name}: {run.assumed_shape}", 200), width
            )
            for run in runs
            if run.assumed_shape
        )
        figure.suptitle("\n".join(itertools.chain(filter(None, [figure.get_suptitle()]), notes)))
