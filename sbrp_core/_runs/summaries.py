"""What a run and a comparison print."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._base.tables import shown
from sbrp_core._records.column_history import COLUMN_SCORES, MM_PER_HOUR, ColumnHistory
from sbrp_core._records.history import History, Record
from sbrp_core._records.onset import onset_spread
from sbrp_core._records.parcel_history import ParcelHistory

Paragraphs = list[str | list[list[str]]]
ComparisonTable = tuple[list[str], Callable[[str, Any, Any], list[str]], str]
"""Its header, what makes a row from a name, run and score, and its key."""

# Each score: its heading, the factor from SI, and its format.
HEADINGS = {
    "t10": ("t10 s", 1.0, ".0f"),
    "t50": ("t50 s", 1.0, ".0f"),
    "peak_supersaturation": ("peak S %", 100.0, "#.3g"),
    "droplets": ("droplets /cm³", 1e-6, "#.4g"),
    "onset": ("onset s", 1.0, ".0f"),
    "peak_rain": ("peak mm/h", 1 / MM_PER_HOUR, "#.3g"),
    "total_rain": ("total mm", 1.0, "#.3g"),
    "mean_rain_path": ("rain path g/m²", 1e3, "#.3g"),
}
_ROWS = 13
_LEAST_SHARE = 1e-4
_SETTLED_THAT_MATTERS = 0.01
_SPREADS = {
    "physical": "physical, that of real volumes of air",
    "numerical": "numerical, a sampling error",
}
_ONSETS = ("t10 s", "error", "t50 s", "error")
_HEADER = ["method", "split µm", *_ONSETS, "Nc", "qc", "Nr", "qr", "CPU ms", "per cell"]
_KEY = """\
t10, t50:        when 10 % and 50 % of the water is rain (- if not within the run)
Nc, qc, Nr, qr:  RMS error in cloud and rain number and water, against the solver
                 (- if the class never holds 0.01 % of the water)
per cell:        a scheme's CPU ms as one cell of a model grid"""
_SCORES = [title for name in COLUMN_SCORES for title in (HEADINGS[name][0], "error")]
_COLUMN_HEADER = ["method", "split µm", *_SCORES, "CPU ms"]
_COLUMN_KEY = """\
onset:        when surface rain reaches 0.1 mm/h (- if not within the run)
peak, total:  of the surface rain
rain path:    the rain water in the column, averaged over the run"""


def shown_score(name: str, value: float) -> str:
    _, factor, style = HEADINGS[name]
    return shown(value * factor, style).rstrip(".")


def of_box(run: History) -> Paragraphs:
    columns = {
        "Nc /cm³": (run.cloud_number * 1e-6, ".6g"),
        "qc g/m³": (run.cloud_water * 1e3, ".6g"),
        "Nr /m³": (run.rain_number, ".6g"),
        "qr g/m³": (run.rain_water * 1e3, ".6g"),
        "Z dBZ": (run.reflectivity_dbz, ".1f"),
        "R mm/h": (run.rain_rate / MM_PER_HOUR, ".3g"),
    }
    notes = _onsets(run)
    if run.assumed_shape:
        notes.append(f"Z and R assume: {run.assumed_shape}")
    return [*_series(run, columns), "\n".join(notes)]


def of_parcel(run: ParcelHistory) -> Paragraphs:
    columns = {
        "height m": (run.height, ".0f"),
        "T K": (run.temperature, ".2f"),
        "S %": (run.supersaturation * 100, ".3f"),
        "Nc /cm³": (run.cloud_number * 1e-6, ".1f"),
        "qc g/m³": (run.cloud_water * 1e3, ".3f"),
        "qr g/m³": (run.rain_water * 1e3, ".3g"),
    }
    peak, droplets = (shown_score(name, getattr(run, name)) for name in run._scores[:2])
    activation = f"Supersaturation peaks at {peak} %, and {droplets} droplets form in a cm³."
    return [*_series(run, columns), "\n".join([activation, *_onsets(run)])]


def _onsets(run: History) -> list[str]:
    times = (
        f"{name} not reached" if math.isnan(time) else f"{name} = {time:.1f} s"
        for name, time in History.scores(run).items()
    )
    return [f"{', '.join(times)}; {run.cpu_seconds * 1e3:.0f} ms of CPU", *_spread(run)]


def of_column(run: ColumnHistory) -> Paragraphs:
    columns = {
        "cloud g/m²": run.cloud_path * 1e3,
        "rain g/m²": run.rain_path * 1e3,
        "surface mm/h": run.surface_rain / MM_PER_HOUR,
        "fallen mm": run.accumulated_rain,
    }
    onset, peak, total, path = (shown_score(*score) for score in run.scores().items())
    reached = "never reaches 0.1 mm/h" if onset == "-" else f"reaches 0.1 mm/h at {onset} s"
    settled = 0.0 if run.settled_droplets is None else run.settled_droplets[-1]
    droplets = ""
    if settled > _SETTLED_THAT_MATTERS * run.total_rain:
        droplets = f"Of that total, {settled:#.3g} mm is cloud droplets that settled, not rain.\n"
    return [
        *_series(run, {name: (values.round(4), ".6g") for name, values in columns.items()}),
        f"Surface rain {reached}, peaks at {peak} mm/h and totals {total} mm.\n"
        f"{droplets}Mean rain path {path} g/m²; {run.cpu_seconds * 1e3:.0f} ms of CPU",
    ]


def of_comparison(first: Any, scores: Sequence[Any]) -> Paragraphs:
    """Each spectral run, followed by the schemes that it judges."""
    header, row, key = first._table
    rows = [row(name, run, score) for name, run, score in in_order(first, scores)]
    notes = [key, *_spread(first)]
    for score in scores:
        method = score.run.case.method
        notes += [f"Ran {method.label}"] if method.label != method.name else []
        notes += _spread(score.run)
    meanings = dict.fromkeys(getattr(score.run.method, "options_note", "") for score in scores)
    notes += [textwrap.fill(text, 100) for text in meanings if text]
    return [_case(first), [header, *rows], "\n".join(notes)]


def in_order(first: Record, scores: Sequence[Any]) -> Iterator[tuple[str, Any, Any]]:
    """The name, run and score of each row of a comparison. A spectral run has no score."""
    names = [score.run.case.method.name for score in scores]
    for reference in dict.fromkeys([first, *(score.reference for score in scores)]):
        yield reference.case.method.name, reference, None
        for name, score in zip(names, scores, strict=True):
            if score.reference is reference:
                label = name if names.count(name) == 1 else score.run.case.method.label
                yield label, score.run, score


def _case(run: Record) -> str:
    return f"{run._title + ':':<7} {run.case.cloud.label}\nKernel: {run.case.kernel.label}"


def _series(run: Record, columns: dict[str, tuple[Array, str]]) -> Paragraphs:
    columns = {"time s": (run.time, ".6g"), **columns}
    outputs = np.unique(np.linspace(0, run.time.size - 1, _ROWS).round().astype(int))
    rows = [[shown(values.item(at), style) for values, style in columns.values()] for at in outputs]
    method = f"Method: {run.case.method.label}, split at {run.threshold * 1e6:.3g} µm"
    return [f"{_case(run)}\n{method}", [list(columns), *rows]]


def _spread(run: Any) -> Iterator[str]:
    name, ensemble = run.case.method.name, "member" in run._axes
    if ensemble:
        onsets = run.member_onsets(0.1)
        low, median, high = (
            f"{time:.0f} s" if math.isfinite(time) else "after the end"
            for time in onset_spread(onsets)
        )
        yield (
            f"{name}: {np.isfinite(onsets).sum()} of {onsets.size} members reach "
            f"t10 (5 %: {low}; median: {median}; 95 %: {high})"
        )
    if run.case.spread:
        between = "members" if ensemble else "seeds"
        yield f"{name}: the spread between {between} is {_SPREADS[run.case.spread]}"


def _column_row(name: str, run: ColumnHistory, score: Any) -> list[str]:
    row = [name, f"{run.threshold * 1e6:.3g}"]
    for key, value in run.scores().items():
        error = score.errors[key] if score else 0.0
        text = f"{error + 1:.2g}x" if error > 10 else shown(error, "+.1%")
        row += [shown_score(key, value), text if score else ""]
    return [*row, f"{run.cpu_seconds * 1e3:.0f}"]


def _box_row(name: str, run: History, score: Any) -> list[str]:
    row = [name, f"{run.threshold * 1e6:.3g}"]
    for fraction in (0.1, 0.5):
        error = shown(score.onset_error(fraction), "+.1%") if score else ""
        row += [shown(run.onset(fraction), ".0f"), error]
    errors = _moment_errors(score) if score else [""] * 4
    per_cell = f"{score.cpu_seconds_per_cell() * 1e3:.2f}" if score else ""
    return [*row, *errors, f"{run.cpu_seconds * 1e3:.0f}", per_cell]


def _moment_errors(score: Any) -> list[str]:
    """A relative error means nothing in a class that the reference has next to none of."""
    rain = score.reference.rain_fraction
    shares = {"cloud": 1 - rain.min(), "rain": rain.max()}
    return [
        _percentage(error) if shares[name.partition("_")[0]] >= _LEAST_SHARE else "-"
        for name, error in score.moment_errors.items()
    ]


def _percentage(error: float) -> str:
    return f"{error:.1%}" if error < 100 else f"{error:,.0f}x"


BOX_TABLE: ComparisonTable = _HEADER, _box_row, _KEY
COLUMN_TABLE: ComparisonTable = _COLUMN_HEADER, _column_row, _COLUMN_KEY
