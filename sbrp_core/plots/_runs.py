"""The figure of a run or a comparison: the spectrum's evolution beside the four moments."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from sbrp_core._model.bulk import ratio
from sbrp_core._physics.drops import same_threshold
from sbrp_core._records.history import History, Record
from sbrp_core._records.onset import onset_spread
from sbrp_core.plots._style import COLOURS, QUANTITIES, new_figure, plain

_PANELS = ("cloud_number", "rain_number", "cloud_water", "rain_water")
_SNAPSHOTS = 7
_DASHES = ("--", "-", "-.")


def draw_runs(runs: Sequence[History], labels: Sequence[str]) -> Figure:
    """The moments of every run, and the spectrum of the first that has one."""
    spectral = next((run for run in runs if run.spectra is not None), None)
    left = ["spectrum", "spectrum"] if spectral else []
    layout: Any = [[*left, "cloud_number", "rain_number"], [*left, "cloud_water", "rain_water"]]
    with new_figure(10 if spectral else 6.5, 4.6) as figure:
        axes = figure.subplot_mosaic(layout, width_ratios=[0.8] * len(left) + [1, 1])
        letters = iter("abcde")
        if spectral:
            _draw_spectrum(axes["spectrum"], spectral, next(letters))
        styles = line_styles(runs)
        for moment in _PANELS:
            lines = _draw_moment(axes[moment], moment, runs, styles, next(letters))
        columns = min(len(runs), 4 if max(map(len, labels)) < 30 else 2)
        figure.legend(lines, labels, loc="outside lower center", ncols=columns)
        title_if_shared(figure, runs, "Cloud")
    return figure


def title_if_shared(figure: Figure, runs: Sequence[Record], kind: str) -> None:
    case = runs[0].case
    if all((run.case.cloud, run.case.kernel) == (case.cloud, case.kernel) for run in runs):
        figure.suptitle(plain(f"{kind}: {case.cloud.label}    Kernel: {case.kernel.label}"))


def time_scale(end: float) -> tuple[float, str]:
    return (1, "s") if end < 300 else (60, "min") if end <= 4 * 3600 else (3600, "h")


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """Halfway between neighbours, and at the first and the last."""
    return np.convolve(np.pad(centres, 1, "edge"), [0.5, 0.5], "valid")


def run_labels(runs: Sequence[Record]) -> list[str]:
    """Each method's name, and whatever else tells the runs apart."""
    names = [run.case.method.name for run in runs]
    labels = []
    for run in runs:
        case, first = run.case, runs[0].case
        label = case.method.label if names.count(case.method.name) > 1 else case.method.name
        if run.spectra is not None:
            banded = case.spread and len(run.moments.shape) > 1
            label += f" ({case.spread} spread)" if banded else " (spectral)"
        if not same_threshold(case.threshold, first.threshold):
            label += f", split at {case.threshold * 1e6:.3g} µm"
        if any(other.case.kernel != first.kernel for other in runs):
            label += f", {case.kernel.label}"
        if any(other.case.cloud.label != first.cloud.label for other in runs):
            label += f", {case.cloud.label}"
        labels.append(plain(label, 70))
    return labels


def line_styles(runs: Sequence[Record]) -> list[dict[str, Any]]:
    """Black for a first, spectral run; grey for it at other thresholds; colours for the rest."""
    coloured = zip(itertools.cycle(COLOURS), itertools.cycle(_DASHES), strict=False)
    first = runs[0]
    styles: list[dict[str, Any]] = []
    for run in runs:
        if run.spectra is not None and run is first:
            styles.append({"color": "black", "linewidth": 2.2})
        elif run.case.method == first.case.method and run.threshold != first.threshold:
            styles.append({"color": "0.45", "linestyle": ":"})
        else:
            colour, dashes = next(coloured)
            styles.append({"color": colour, "linestyle": dashes if len(runs) > 1 else "-"})
    return styles


def _draw_spectrum(axes: Axes, run: History, letter: str) -> None:
    assert run.spectra is not None
    scale, unit = time_scale(run.time[-1])
    shown = np.unique(np.linspace(0, run.time.size - 1, _SNAPSHOTS).round().astype(int))
    radii = np.geomspace(run.spectra.edges[0], run.spectra.edges[-1], 1500)
    density = (
        np.array([run.spectra[index : index + 1].mass_density(radii)[0] for index in shown]) * 1e3
    )
    colours = colormaps["viridis"](np.linspace(0, 0.88, shown.size))
    for index, curve, colour in zip(shown, density, colours, strict=True):
        axes.plot(radii * 1e6, curve, color=colour, label=f"{run.time[index] / scale:.3g} {unit}")
    threshold = run.threshold * 1e6
    axes.axvline(threshold, ymax=0.87, color="0.5", linewidth=0.8, linestyle="--")
    for text, side in (("cloud ", "right"), (" rain", "left")):
        axes.text(threshold, 0.87, text, transform=axes.get_xaxis_transform(), ha=side, va="top")
    axes.set(xscale="log", xlabel="Radius (µm)", ylabel=r"d$m$ / d ln $r$ (g m$^{-3}$)")
    lost = ratio(run.overflow_water, run.cloud_water + run.rain_water)[-1]
    missing = f" (at the end, {lost:.0%} of the water is above the grid)" if lost > 0.01 else ""
    axes.set_title(f"({letter}) Mass spectrum{missing}")
    axes.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    if density.any():
        visible = radii[density.max(axis=0) > 1e-3 * density.max()] * 1e6
        axes.set_xlim(min(visible[0], threshold / 2) / 1.3, max(visible[-1], 4 * threshold) * 1.3)
        axes.set_ylim(0, 1.23 * density.max())
    axes.legend(loc="upper center", ncols=4, columnspacing=1, handlelength=1.2, borderaxespad=0)


def _draw_moment(
    axes: Axes, moment: str, runs: Sequence[History], styles: list[dict[str, Any]], letter: str
) -> list[Any]:
    title, unit, factor = QUANTITIES[moment]
    end = max(run.time[-1] for run in runs)
    scale, time_unit = time_scale(end)
    lines, ensembles = [], itertools.count()
    for run, style in zip(runs, styles, strict=True):
        time = run.time / scale
        lines += axes.plot(time, getattr(run, moment) * factor, **style)
        if run.moments.cloud_water.ndim == 2:
            low, high = np.percentile(getattr(run.moments, moment), [5, 95], axis=1) * factor
            axes.fill_between(time, low, high, color=style["color"], alpha=0.2, linewidth=0)
            if moment == "rain_water":
                _mark_onsets(axes, run, scale, style["color"], next(ensembles))
    peaks = [getattr(run, moment).max() * factor for run in runs]
    if moment == "rain_number" and max(peaks) > 0:
        lowest = min(peak for peak in peaks if peak > 1e-6 * max(peaks))
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(lowest * 1e-3, max(peaks) * 3)
    else:
        axes.set_ylim(bottom=0)
    axes.set(xlim=(0, end / scale or 1), xlabel=f"Time ({time_unit})", ylabel=unit)
    axes.set_title(f"({letter}) {title}")
    return lines


def _mark_onsets(axes: Axes, run: History, scale: float, colour: str, row: int) -> None:
    """A bar from the 5th to the 95th percentile of the members' t10. `row` counts the ensembles
    before this one, whose bars and notes it must not hide."""
    onsets, end = run.member_onsets(0.1) / scale, run.time[-1] / scale
    low, median, high = onset_spread(onsets)
    if np.isfinite(low):
        level = 100 * (run.cloud_water[0] + run.rain_water[0])  # a tenth of the water, in g
        raised = offset_copy(axes.transData, axes.figure.figure, y=6 * row, units="points")
        axes.plot([low, min(high, end)], [level, level], "|-", color=colour, transform=raised)
        axes.plot(median, level, "o", color=colour, markersize=3, transform=raised)
        reached = f"{np.isfinite(onsets).sum()} of {onsets.size}"
        text = "bar: $t_{10}$, 5–95 %" if np.isfinite(high) else f"{reached} reach $t_{{10}}$"
        axes.text(0.03, 0.97 - 0.1 * row, text, color=colour, transform=axes.transAxes, va="top")
