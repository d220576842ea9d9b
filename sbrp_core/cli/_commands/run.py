"""`sbrp run`."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from sbrp_core._base.errors import InputError
from sbrp_core._plugins.factories import DEFAULT_SOLVER, make_solver, scheme_by_name
from sbrp_core._records.history import main_series
from sbrp_core._runs.result import load
from sbrp_core._runs.simulate import simulate
from sbrp_core.cli import _summary
from sbrp_core.cli._flags import (
    AerosolFlag,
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
from sbrp_core.cli._output import note, print_json, print_text, progress_bar
from sbrp_core.cli._setup import Setup, aerosols, cloud_or_column, with_setup
from sbrp_core.files._writing import check_result_path
from sbrp_core.plots._style import FIGURE_SUFFIXES, check_figure_path, save_figure

_FREE_ON_RESUMING = ("resume", "duration", "every", "until", "output", "cite", "as_json")


@with_setup
def run(
    setup: Setup,
    context: typer.Context,
    column: ColumnFlag = None,
    aerosol: AerosolFlag = None,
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
    """Run one cloud or environment with one solver or scheme.

    A scheme's options that you leave out are diagnosed from a spectral run of the same case.
    """
    for path in output or []:
        (check_figure_path if _is_figure(path) else check_result_path)(path)
    settings: dict[str, Any] = setup.settings | {"until": until}
    with progress_bar("Running") as progress:
        if resume:
            refuse_other_flags(context, _FREE_ON_RESUMING, "A resumed run keeps its own set-up.")
            times = settings.get("duration"), settings.get("every")
            earlier = load(resume)
            if until and "until" not in inspect.signature(earlier.resume).parameters:
                raise InputError("--until is for a closed box. Give a column a --duration.")
            result = earlier.resume(*times, **given(until=until), progress=progress)
        else:
            schemes = choose(context, {"solver": solver}, {"scheme": scheme}).get("scheme", [])
            if len(schemes) > 1:
                raise InputError("`sbrp run` takes one --scheme. For several, use `sbrp compare`.")
            cloud = cloud_or_column(context, setup.cloud, column, *aerosols(aerosol))
            named = make_solver(solver) if solver else DEFAULT_SOLVER
            method = scheme_by_name(schemes[0]) if schemes else named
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
        if result._observed:
            series |= {name: getattr(result, name) for name in (*result._observed, "assumed_shape")}
        print_json({"case": result.case.summary(), **_summary.summary(result), **series})
    else:
        print_text(result)
        if cite:
            _summary.print_citations([result])


def _is_figure(path: Path) -> bool:
    return path.suffix.lower() in FIGURE_SUFFIXES
