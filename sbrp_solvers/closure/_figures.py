"""The figure of one diagnosis, and the paper's Figure 2."""

from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import sbrp_core as sbrp
from sbrp_core.plots import COLOURS, new_figure, plain
from sbrp_solvers.closure._series import Series

Curves: TypeAlias = dict[str, sbrp.Array]

_SYMBOLS = {
    "cloud_number": "$N_c$",
    "cloud_water": "$q_c$",
    "rain_number": "$N_r$",
    "rain_water": "$q_r$",
}
_DASHES = ("-", "--", "-.", ":")
_DEPARTURE = r"$(Q - \bar Q)\,/\,\bar Q$"
_STEP_CHANGE = r"$|\Delta Q|$ in 1 s $/\,\bar Q$"
_PAPER_BOUND = 1e-3


def draw_diagnosis(
    run: sbrp.Result,
    rates: sbrp.ProcessRates,
    sampling: str,
    *,
    processes: dict[str, Series],
    geometric: dict[str, Series],
    effective: dict[str, Series],
    constraints: dict[str, Series],
    departures: Curves,
    step_changes: Curves,
) -> Figure:
    """The processes and parameters, the true rates, and the two readings of Figure 2."""
    with new_figure(13, 6.4) as figure:
        axes = figure.subplots(2, 4).ravel()
        omega_1 = {
            f"$X_{{{name}}}$": processes[name].values for name in ("1nf", "1np", "1mf", "1mp")
        }
        _draw(axes[0], run, omega_1)
        fractions = {
            f"${name}$, {kind}": values[name].values
            for kind, values in (("geometric", geometric), ("effective", effective))
            for name in "ab"
        }
        _draw(axes[1], run, fractions, decades=10)
        _draw(axes[2], run, {"$s$": effective["s"].values})
        axes[2].axhline(0.5, color="0.5", linewidth=0.8)
        axes[2].set_ylim(0, max(axes[2].get_ylim()[1], 1))
        sums = {"number": r"$\mu_{1n} + \mu_{2n}$", "mass": r"$\mu_{1m} + \mu_{2m}$"}
        _draw(axes[3], run, {label: constraints[name].values for name, label in sums.items()})
        water = {"autoconversion": rates.autoconversion, "accretion": rates.accretion}
        _draw(axes[4], run, water, "kg m$^{-3}$ s$^{-1}$", decades=7)
        number = {
            "new raindrops": rates.autoconversion_raindrops,
            "accretion": rates.accretion_droplets,
            "cloud self-collection": rates.cloud_self_collection,
            "rain self-collection": rates.rain_self_collection,
        }
        _draw(axes[5], run, number, "m$^{-3}$ s$^{-1}$", decades=10)
        _draw_fluctuations(axes[6], axes[7], run, departures, step_changes)
        titles = (
            r"Processes in $\Omega_1$ ($\Omega_2$: their negatives)",
            "Fractions that make rain",
            r"Rain self-collection, $s = \frac{3}{4} - X_{4nc}$",
            "Constraints, effective (ideally 0)",
            "True rates: water",
            "True rates: number",
            "Departure from the time mean",
            "Change in 1 s",
        )
        for letter, title, panel in zip("abcdefgh", titles, axes, strict=True):
            panel.set_title(f"({letter}) {title}")
            if len(panel.get_legend_handles_labels()[0]) > 1:
                panel.legend(fontsize=8)
        case = run.case
        figure.suptitle(
            plain(f"Cloud: {case.cloud.label}    Kernel: {case.kernel.label}    ", 130)
            + plain(f"Solver: {case.method.name}    Sampling: {sampling}")
        )
    return figure


def draw_figure_2(columns: dict[str, tuple[sbrp.Result, Curves, Curves]]) -> Figure:
    """A column for each title's run, with its departures above its changes in a step."""
    with new_figure(9.6, 4.8) as figure:
        rows = figure.subplots(2, len(columns), sharex=True, sharey="row", squeeze=False)
        for (title, curves), column in zip(columns.items(), rows.T, strict=True):
            _draw_fluctuations(column[0], column[1], *curves)
            column[0].set_title(plain(title))
        for axes in rows.flat:
            axes.label_outer()
        figure.legend(*rows[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def _draw_fluctuations(
    upper: Axes, lower: Axes, run: sbrp.Result, departures: Curves, step_changes: Curves
) -> None:
    _draw(upper, run, _by_symbol(departures), _DEPARTURE)
    sizes = {name: np.abs(values) for name, values in step_changes.items()}
    _draw(lower, run, _by_symbol(sizes), _STEP_CHANGE)
    lower.axhline(_PAPER_BOUND, color="black", linewidth=0.8, label="the paper's bound")
    _log_scale(lower, _PAPER_BOUND / 300, max(2 * _top(sizes), 30 * _PAPER_BOUND))


def _by_symbol(moments: Curves) -> Curves:
    return {_SYMBOLS[name]: values for name, values in moments.items()}


def _draw(axes: Axes, run: sbrp.Result, curves: Curves, unit: str = "", decades: int = 0) -> None:
    """Curves through time; on a log scale of so many `decades`, if any value is positive."""
    scale, time_unit = (60, "min") if run.time[-1] >= 300 else (1, "s")
    for (label, values), colour, dashes in zip(curves.items(), COLOURS, _DASHES, strict=False):
        series = np.broadcast_to(values, run.time.shape)
        axes.plot(run.time / scale, series, color=colour, linestyle=dashes, label=label)
    axes.set(xlim=(0, run.time[-1] / scale or 1), xlabel=f"Time ({time_unit})", ylabel=unit)
    if decades and (top := _top(curves)) > 1e-280:
        _log_scale(axes, top / 10**decades, 3 * top)


def _top(curves: Curves) -> float:
    return max(float(np.nanmax(np.append(values, 0))) for values in curves.values())


def _log_scale(axes: Axes, bottom: float, top: float) -> None:
    axes.set_yscale("log", nonpositive="mask")
    axes.set_ylim(bottom, top)
    axes.minorticks_off()
