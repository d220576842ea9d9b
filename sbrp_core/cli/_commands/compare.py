"""`sbrp compare`."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

import attrs
import typer

from sbrp_core._plugins.making import DEFAULT_SOLVER
from sbrp_core._runs import comparison
from sbrp_core._runs.result import ColumnResult, Result
from sbrp_core.cli import _summary
from sbrp_core.cli._flags import CiteFlag, ColumnFlag, JsonFlag, SchemesFlag, SolverFlag
from sbrp_core.cli._output import note, print_json, print_table, print_text, progress_bar
from sbrp_core.cli._setup import Setup, cloud_or_column, with_setup
from sbrp_core.cli._summary import shown
from sbrp_core.plots import check_figure_path, save_figure

_LEAST_SHARE = 1e-4
_ONSETS = ("t10 s", "error", "t50 s", "error")
_HEADER = ("method", "split µm", *_ONSETS, "Nc", "qc", "Nr", "qr", "CPU ms", "per cell")
_SCORES = [it for heading, *_ in _summary.COLUMN_HEADINGS.values() for it in (heading, "error")]
_COLUMN_HEADER = ("method", "split µm", *_SCORES, "CPU ms")
_COLUMN_KEY = """
onset:        when surface rain reaches 0.1 mm/h (- if not within the run)
peak, total:  of the surface rain
rain path:    the rain water in the column, averaged over the run"""
_KEY = """
t10, t50:        when 10 % and 50 % of the water is rain (- if not within the run)
Nc, qc, Nr, qr:  RMS error in cloud and rain number and water, against the solver
                 (- if the class never holds 0.01 % of the water)
per cell:        a scheme's CPU ms as one cell of a model grid"""


@with_setup
def compare(
    setup: Setup,
    context: typer.Context,
    column: ColumnFlag = None,
    solver: SolverFlag = None,
    scheme: SchemesFlag = None,
    output: Annotated[
        Path, typer.Option(metavar="FILE", help="The figure: .png, .pdf or .svg.")
    ] = Path("compare.png"),
    figure: Annotated[bool, typer.Option(help="Whether to draw it.")] = True,
    cite: CiteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Solve the collection equation, run bulk schemes beside it, and show how well they agree.

    Repeat --scheme for each scheme; the default is sbrp and calibrated, or in a column
    calibrated and sb2006. A scheme recovers the
    options that you leave out from the spectral run.
    """
    if figure:
        check_figure_path(output)
    with progress_bar("Comparing") as progress:
        result = comparison.compare(
            cloud_or_column(context, setup.cloud, column),
            setup.kernel,
            scheme or None,
            solver=solver or DEFAULT_SOLVER,
            progress=progress,
            **setup.settings,
        )
    runs = [result.reference, *(score.run for score in result.scores)]
    if as_json:
        print_json(_as_data(result) | {"references": _summary.citations(runs)})
    else:
        _print_scores(result)
        if cite:
            _summary.print_citations(runs)
    if figure:
        save_figure(result.plot(), output)
        note(f"Wrote {output}")


def _as_data(result: comparison.Comparison[Any]) -> dict[str, Any]:
    case = result.reference.case
    return {
        "cloud": attrs.asdict(case.cloud),
        "kernel": attrs.asdict(case.kernel),
        "reference": _summary.summary(result.reference),
        "schemes": [_summary.summary(score.run) | _errors(score) for score in result.scores],
    }


def _errors(score: comparison.Score | comparison.ColumnScore) -> dict[str, Any]:
    if isinstance(score, comparison.ColumnScore):
        return {f"{name}_error": error for name, error in score.errors.items()}
    return {
        "t10_error": score.onset_error(0.1),
        "t50_error": score.onset_error(0.5),
        "moment_errors": score.moment_errors,
        "cpu_seconds_per_cell": score.cpu_seconds_per_cell(),
    }


def _column_row(name: str, run: ColumnResult, score: comparison.ColumnScore | None) -> list[str]:
    row = [name, f"{run.threshold * 1e6:.3g}"]
    for key, value in run.scores().items():
        error = score.errors[key] if score else 0.0
        text = f"{error + 1:.2g}x" if error > 10 else shown(error, "+.1%")
        row += [_summary.column_score(key, value), text if score else ""]
    return [*row, f"{run.cpu_seconds * 1e3:.0f}"]


def _row(name: str, run: Result, score: comparison.Score | None) -> list[str]:
    row = [name, f"{run.threshold * 1e6:.3g}"]
    for fraction in (0.1, 0.5):
        error = shown(score.onset_error(fraction), "+.1%") if score else ""
        row += [shown(run.onset(fraction), ".0f"), error]
    errors = _moment_errors(score) if score else [""] * 4
    per_cell = f"{score.cpu_seconds_per_cell() * 1e3:.2f}" if score else ""
    return [*row, *errors, f"{run.cpu_seconds * 1e3:.0f}", per_cell]


def _moment_errors(score: comparison.Score) -> list[str]:
    """A relative error means nothing in a class that the reference has next to none of."""
    rain = score.reference.rain_fraction
    shares = {"cloud": 1 - rain.min(), "rain": rain.max()}
    return [
        _percentage(error) if shares[name.partition("_")[0]] >= _LEAST_SHARE else "-"
        for name, error in score.moment_errors.items()
    ]


def _percentage(error: float) -> str:
    return f"{error:.1%}" if error < 100 else f"{error:,.0f}x"


def _print_scores(result: comparison.Comparison[Any]) -> None:
    _summary.print_case(result.reference)
    methods = [score.run.case.method for score in result.scores]
    names = [method.name for method in methods]
    shown_as = {it.label: it.name if names.count(it.name) == 1 else it.label for it in methods}
    in_column = isinstance(result.reference, ColumnResult)
    row: Any = _column_row if in_column else _row
    rows = []
    for reference in dict.fromkeys([result.reference, *(it.reference for it in result.scores)]):
        rows.append(row(reference.case.method.name, reference, None))
        rows += [
            row(shown_as[it.run.case.method.label], it.run, it)
            for it in result.scores
            if it.reference is reference
        ]
    print_text()
    print_table(_COLUMN_HEADER if in_column else _HEADER, rows)
    print_text(_COLUMN_KEY if in_column else _KEY)
    if not in_column:
        _summary.print_onset_spread(result.reference)
    for score in result.scores:
        if score.run.case.method.label != score.run.case.method.name:
            print_text(f"Ran {score.run.case.method.label}")
        if not in_column:
            _summary.print_onset_spread(score.run)
    notes = (getattr(score.run.method, "options_note", "") for score in result.scores)
    for text in filter(None, dict.fromkeys(notes)):
        print_text(textwrap.fill(text, 100))
