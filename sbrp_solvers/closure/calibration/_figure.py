"""The figure of a calibration's skill."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sbrp_core.plots import COLOURS, new_figure, plain
from sbrp_solvers.closure.calibration._calibration import Calibration
from sbrp_solvers.closure.calibration._skill import MEASURES
from sbrp_solvers.closure.calibration._trials import Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "osD^v"
_MOMENTS = (
    ("Cloud number", "cm⁻³", 1e-6),
    ("Cloud water", "g/m³", 1e3),
    ("Rain number", "L⁻¹", 1e-3),
    ("Rain water", "g/m³", 1e3),
)


def draw(calibration: Calibration) -> "Figure":
    trials = calibration.trials
    colours = {name: COLOURS[at % len(COLOURS)] for at, name in enumerate(calibration.skill)}
    with new_figure(*(11, 6.6) if trials else (7, 4)) as figure:
        title = f"Skill on clouds that were not fitted: {calibration.kernel}, {calibration.clouds}"
        figure.suptitle(plain(title))
        if trials:
            top, bottom = figure.subfigures(2, height_ratios=(5, 4))  # type: ignore[misc]
            summary, onsets = top.subplots(1, 2)
            _draw_onsets(onsets, trials, colours)
            _draw_worst_cloud(bottom, trials, colours)
        else:
            summary = figure.subplots()
        _draw_summary(summary, calibration, colours)
        figure.legend(loc="outside lower center", ncols=6, fontsize="small" if not trials else None)
    return figure


def _draw_summary(axes: Any, calibration: Calibration, colours: dict[str, str]) -> None:
    places = np.arange(len(MEASURES))
    for at, (name, skill) in enumerate(calibration.skill.items()):
        median, worst = (100 * np.array([*it.values()]) for it in (skill.median, skill.worst))
        shifted = places + 0.7 * ((at + 0.5) / len(colours) - 0.5)
        axes.vlines(shifted, median, worst, color=colours[name], linewidth=1)
        marker = _MARKERS[at % len(_MARKERS)]
        axes.plot(shifted, median, marker, color=colours[name], markersize=5, label=plain(name))
    when = ["", "", " at t50", " at t50", " at t50", " at t10"]
    axes.set_xticks(places, [name + at for name, at in zip(MEASURES.values(), when, strict=True)])
    axes.set(title="Median error, with a line up to the worst", ylabel="%", yscale="log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(False, axis="x")


def _draw_onsets(axes: Any, trials: dict[str, list[Trial]], colours: dict[str, str]) -> None:
    for marker, (name, runs) in zip(_MARKERS, trials.items(), strict=False):
        radii = [1e6 * run.truth.cloud.spectrum.radius for run in runs]
        errors = [100 * run.errors[0] for run in runs]
        axes.plot(radii, errors, marker, color=colours[name], markersize=4)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set_yscale("symlog", linthresh=1)
    axes.set_ylim(-200, max(200, 2 * axes.get_ylim()[1]))
    axes.set(title="Error in t10 for each cloud", xlabel="Mean-mass radius (µm)", ylabel="%")
    axes.yaxis.set_major_formatter("{x:g}")


def _draw_worst_cloud(figure: Any, trials: dict[str, list[Trial]], colours: dict[str, str]) -> None:
    worst = max(trials["calibrated"], key=lambda run: abs(run.errors[0]))
    figure.suptitle(plain(f"The closure's worst cloud in t10: {worst.truth.cloud.spectrum}"))
    time = np.linspace(0, min(worst.truth.time[-1], 2 * worst.true_path.times_of(0.5)), 200)
    truth = worst.true_path.at(time)
    # A scheme that parts cloud from rain elsewhere has other moments.
    paths = {
        name: run.path.at(time)
        for name, runs in trials.items()
        for run in runs
        if run.truth is worst.truth and abs(run.threshold / worst.threshold - 1) < 0.02
    }
    for at, (axes, (title, unit, scale)) in enumerate(
        zip(figure.subplots(1, 4), _MOMENTS, strict=True)
    ):
        label = None if at else "spectral solution"
        axes.plot(time / 60, scale * truth[at], color="0.75", linewidth=4, label=label)
        for name, path in reversed(paths.items()):
            axes.plot(time / 60, scale * path[at], color=colours[name], linewidth=1.2)
        top = (2 if title == "Rain number" else 1.15) * scale * truth[at].max()
        axes.set(title=title, xlabel="Time (min)", ylabel=unit, ylim=(0, top))
