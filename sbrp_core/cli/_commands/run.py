"""`sbrp run`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from sbrp_core._model.errors import InputError
from sbrp_core._model.history import SERIES
from sbrp_core._plugins.making import DEFAULT_SOLVER, make_solver, scheme_by_name
from sbrp_core._runs.result import Result, load
from sbrp_core._runs.simulate import simulate
from sbrp_core.cli import _summary
from sbrp_core.cli._flags import (
    CiteFlag,
    JsonFlag,
    SchemesFlag,
    SolverFlag,
    UntilFlag,
    choose,
    refuse_other_flags,
)
from sbrp_core.cli._output import note, print_json, print_table, print_text, progress_bar
from sbrp_core.cli._setup import Setup, with_setup
from sbrp_core.files._writing import check_result_path
from sbrp_core.plots._style import FIGURE_SUFFIXES, check_figure_path, save_figure

_ROWS = 13
_FREE_ON_RESUMING = ("resume", "duration", "every", "until", "output", "cite", "as_json")


@with_setup
def run(
    setup: Setup,
    context: typer.Context,
    solver: SolverFlag = None,
    scheme: SchemesFlag = None,
    until: UntilFlag = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Continue this result for --duration more.")
    ] = None,
    output: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The result (.nc), its moments (.csv) or a figure."),
    ] = None,
    cite: CiteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Run one cloud with one solver or scheme.

    A scheme recovers the options that you leave out from a spectral run of the same case.
    """
    for path in output or []:
        (check_figure_path if _is_figure(path) else check_result_path)(path)
    settings: dict[str, Any] = setup.settings | {"until": until}
    with progress_bar("Running") as progress:
        if resume:
            refuse_other_flags(context, _FREE_ON_RESUMING, "A resumed run keeps its own set-up.")
            times = settings.get("duration"), settings.get("every")
            result = load(resume).resume(*times, until=settings["until"], progress=progress)
        else:
            schemes = choose(context, {"solver": solver}, {"scheme": scheme}).get("scheme", [])
            if len(schemes) > 1:
                raise InputError("`sbrp run` takes one --scheme. For several, use `sbrp compare`.")
            method = (
                scheme_by_name(schemes[0]) if schemes else make_solver(solver or DEFAULT_SOLVER)
            )
            result = simulate(setup.cloud, setup.kernel, method, progress=progress, **settings)
    # Files come first: a closed pipe must not cost the result.
    for path in output or []:
        if _is_figure(path):
            save_figure(result.plot(), path)
        else:
            result.save(path)
        note(f"Wrote {path}")
    if as_json:
        series = {name: getattr(result, name) for name in ("time", *SERIES)}
        print_json({"case": result.case.summary(), **_summary.summary(result), **series})
    else:
        _print_run(result)
        if cite:
            _summary.print_citations([result])


def _is_figure(path: Path) -> bool:
    return path.suffix.lower() in FIGURE_SUFFIXES


def _print_run(result: Result) -> None:
    _summary.print_case(result)
    print_text(f"Method: {result.case.method.label}, split at {result.threshold * 1e6:.3g} µm\n")
    columns = {
        "time s": result.time,
        "Nc /cm³": result.cloud_number * 1e-6,
        "qc g/m³": result.cloud_water * 1e3,
        "Nr /m³": result.rain_number,
        "qr g/m³": result.rain_water * 1e3,
    }
    outputs = np.unique(np.linspace(0, result.time.size - 1, _ROWS).round().astype(int))
    rows = [[f"{values[index]:.6g}" for values in columns.values()] for index in outputs]
    print_table(list(columns), rows, left=0)
    onsets = {"t10": result.onset(0.1), "t50": result.onset(0.5)}
    times = (f"{k} not reached" if np.isnan(t) else f"{k} = {t:.1f} s" for k, t in onsets.items())
    print_text(f"\n{', '.join(times)}; {result.cpu_seconds * 1e3:.0f} ms of CPU")
    _summary.print_onset_spread(result)
