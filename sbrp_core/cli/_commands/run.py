"""`sbrp run`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from sbrp_core._model.column_history import MM_PER_HOUR
from sbrp_core._model.errors import InputError
from sbrp_core._model.history import main_series
from sbrp_core._plugins.making import DEFAULT_SOLVER, make_solver, scheme_by_name, solver_for
from sbrp_core._runs.result import ColumnResult, Result, load
from sbrp_core._runs.simulate import simulate
from sbrp_core.cli import _summary
from sbrp_core.cli._flags import (
    CiteFlag,
    ColumnFlag,
    JsonFlag,
    SchemesFlag,
    SolverFlag,
    UntilFlag,
    choose,
    given,
    refuse_other_flags,
)
from sbrp_core.cli._output import note, print_json, print_table, print_text, progress_bar
from sbrp_core.cli._setup import Setup, cloud_or_column, with_setup
from sbrp_core.files._writing import check_result_path
from sbrp_core.plots._style import FIGURE_SUFFIXES, check_figure_path, save_figure

_ROWS = 13
_FREE_ON_RESUMING = ("resume", "duration", "every", "until", "output", "cite", "as_json")


@with_setup
def run(
    setup: Setup,
    context: typer.Context,
    column: ColumnFlag = None,
    solver: SolverFlag = None,
    scheme: SchemesFlag = None,
    until: UntilFlag = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Continue this result for --duration more.")
    ] = None,
    output: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The result (.nc), its series (.csv) or a figure."),
    ] = None,
    cite: CiteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Run one cloud or column with one solver or scheme.

    A scheme recovers the options that you leave out from a spectral run of the same case.
    """
    for path in output or []:
        (check_figure_path if _is_figure(path) else check_result_path)(path)
    settings: dict[str, Any] = setup.settings | {"until": until}
    with progress_bar("Running") as progress:
        if resume:
            refuse_other_flags(context, _FREE_ON_RESUMING, "A resumed run keeps its own set-up.")
            times = settings.get("duration"), settings.get("every")
            earlier = load(resume)
            if until and isinstance(earlier, ColumnResult):
                raise InputError("--until is for a closed box. Give a column a --duration.")
            result = earlier.resume(*times, **given(until=until), progress=progress)
        else:
            schemes = choose(context, {"solver": solver}, {"scheme": scheme}).get("scheme", [])
            if len(schemes) > 1:
                raise InputError("`sbrp run` takes one --scheme. For several, use `sbrp compare`.")
            cloud = cloud_or_column(context, setup.cloud, column)
            named = solver or solver_for(cloud, DEFAULT_SOLVER)
            method = scheme_by_name(schemes[0]) if schemes else make_solver(named)
            result = simulate(cloud, setup.kernel, method, progress=progress, **settings)
    # Files come first: a closed pipe must not cost the result.
    for path in output or []:
        if _is_figure(path):
            save_figure(result.plot(), path)
        else:
            result.save(path)
        note(f"Wrote {path}")
    if as_json:
        series = {"time": result.time, **main_series(result)}
        print_json({"case": result.case.summary(), **_summary.summary(result), **series})
    else:
        (_print_column if isinstance(result, ColumnResult) else _print_run)(result)
        if cite:
            _summary.print_citations([result])


def _is_figure(path: Path) -> bool:
    return path.suffix.lower() in FIGURE_SUFFIXES


def _print_series(result: Result | ColumnResult, columns: dict[str, Any]) -> None:
    _summary.print_case(result)
    print_text(f"Method: {result.case.method.label}, split at {result.threshold * 1e6:.3g} µm\n")
    columns = {"time s": result.time, **columns}
    outputs = np.unique(np.linspace(0, result.time.size - 1, _ROWS).round().astype(int))
    rows = [[f"{values[index]:.6g}" for values in columns.values()] for index in outputs]
    print_table(list(columns), rows, left=0)


def _print_column(result: ColumnResult) -> None:
    columns = {
        "cloud g/m²": result.cloud_path * 1e3,
        "rain g/m²": result.rain_path * 1e3,
        "surface mm/h": result.surface_rain / MM_PER_HOUR,
        "fallen mm": result.accumulated_rain,
    }
    _print_series(result, {name: values.round(4) for name, values in columns.items()})
    onset, peak, total, path = (_summary.column_score(*it) for it in result.scores().items())
    reached = "never reaches 0.1 mm/h" if onset == "-" else f"reaches 0.1 mm/h at {onset} s"
    print_text(f"\nSurface rain {reached}, peaks at {peak} mm/h and totals {total} mm.")
    print_text(f"Mean rain path {path} g/m²; {result.cpu_seconds * 1e3:.0f} ms of CPU")


def _print_run(result: Result) -> None:
    columns = {
        "Nc /cm³": result.cloud_number * 1e-6,
        "qc g/m³": result.cloud_water * 1e3,
        "Nr /m³": result.rain_number,
        "qr g/m³": result.rain_water * 1e3,
    }
    _print_series(result, columns)
    onsets = result.scores()
    times = (f"{k} not reached" if np.isnan(t) else f"{k} = {t:.1f} s" for k, t in onsets.items())
    print_text(f"\n{', '.join(times)}; {result.cpu_seconds * 1e3:.0f} ms of CPU")
    _summary.print_onset_spread(result)
