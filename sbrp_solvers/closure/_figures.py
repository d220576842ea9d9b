"""The figure of one diagnosis, and the paper's Figure 2."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import sbrp_core as sbrp
from sbrp_core.plots import COLOURS, new_figure, plain
from sbrp_solvers.closure._diagnosis import Diagnosis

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


def draw_diagnosis(found: Diagnosis) -> Figure:
    """The processes and parameters, the true rates, and the two readings of Figure 2."""
    run, rates = found.run, found.rates
    with new_figure(13, 6.4) as figure:
        axes = figure.subplots(2, 4).ravel()
        processes = {
            f"$X_{{{name}}}$": found.processes[name].values for name in ("1nf", "1np", "1mf", "1mp")
        }
        _draw(axes[0], run, processes)
        shares = {
            f"${name}$, {kind}": values[name].values
            for kind, values in (("geometric", found.geometric), ("effective", found.effective))
            for name in "ab"
        }
        _draw(axes[1], run, shares, decades=10)
        _draw(axes[2], run, {"$s$": found.effective["s"].values})
        axes[2].axhline(0.5, color="0.5", linewidth=0.8)
        axes[2].set_ylim(0, max(axes[2].get_ylim()[1], 1))
        residuals = found.constraints["effective"]
        sums = {"number": r"$\mu_{1n} + \mu_{2n}$", "mass": r"$\mu_{1m} + \mu_{2m}$"}
        _draw(axes[3], run, {label: residuals[name].values for name, label in sums.items()})
        water = {"autoconversion": rates.autoconversion, "accretion": rates.accretion}
        _draw(axes[4], run, water, "kg m$^{-3}$ s$^{-1}$", decades=7)
        number = {
            "new raindrops": rates.autoconversion_raindrops,
            "accretion": rates.accretion_droplets,
            "cloud self-collection": rates.cloud_self_collection,
            "rain self-collection": rates.rain_self_collection,
        }
        _draw(axes[5], run, number, "m$^{-3}$ s$^{-1}$", decades=10)
        _draw_fluctuations(axes[6], axes[7], found)
        titles = (
            r"Processes in $\Omega_1$ ($\Omega_2$: their negatives)",
            "Shares that make rain",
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
            + plain(f"Solver: {case.method.name}    Sampling: {found.sampling}")
        )
    return figure


def draw_figure_2(diagnoses: dict[str, Diagnosis]) -> Figure:
    """A column for each kernel, and a row for each reading of "fluctuation"."""
    with new_figure(9.6, 4.8) as figure:
        rows = figure.subplots(2, len(diagnoses), sharex=True, sharey="row", squeeze=False)
        for (title, found), column in zip(diagnoses.items(), rows.T, strict=True):
            _draw_fluctuations(column[0], column[1], found)
            column[0].set_title(plain(title))
        for axes in rows.flat:
            axes.label_outer()
        figure.legend(*rows[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def _draw_fluctuations(departures: Axes, changes: Axes, found: Diagnosis) -> None:
    _draw(departures, found.run, _by_symbol(found.departures), _DEPARTURE)
    sizes = {name: np.abs(values) for name, values in found.step_changes.items()}
    _draw(changes, found.run, _by_symbol(sizes), _STEP_CHANGE)
    changes.axhline(_PAPER_BOUND, color="black", linewidth=0.8, label="the paper's bound")
    _log_scale(changes, _PAPER_BOUND / 300, max(2 * _top(sizes), 30 * _PAPER_BOUND))


def _by_symbol(moments: dict[str, sbrp.Array]) -> dict[str, sbrp.Array]:
    return {_SYMBOLS[name]: values for name, values in moments.items()}


def _draw(
    axes: Axes, run: sbrp.Result, curves: dict[str, sbrp.Array], unit: str = "", decades: int = 0
) -> None:
    """Curves through time; on a log scale of so many `decades`, if any value is positive."""
    scale, time_unit = (60, "min") if run.time[-1] >= 300 else (1, "s")
    for (label, values), colour, dashes in zip(curves.items(), COLOURS, _DASHES, strict=False):
        series = np.broadcast_to(values, run.time.shape)
        axes.plot(run.time / scale, series, color=colour, linestyle=dashes, label=label)
    axes.set(xlim=(0, run.time[-1] / scale or 1), xlabel=f"Time ({time_unit})", ylabel=unit)
    if decades and (top := _top(curves)) > 1e-280:
        _log_scale(axes, top / 10**decades, 3 * top)


def _top(curves: dict[str, sbrp.Array]) -> float:
    return max(float(np.nanmax(np.append(values, 0))) for values in curves.values())


def _log_scale(axes: Axes, bottom: float, top: float) -> None:
    axes.set_yscale("log", nonpositive="mask")
    axes.set_ylim(bottom, top)
    axes.minorticks_off()
