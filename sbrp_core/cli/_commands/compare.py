"""`sbrp compare`."""

from pathlib import Path
from typing import Annotated, Any

import attrs
import typer

from sbrp_core._environments.box import Box
from sbrp_core._environments.column import Column
from sbrp_core._plugins.factories import DEFAULT_SOLVER
from sbrp_core._runs import comparison
from sbrp_core.cli import _summary
from sbrp_core.cli._flags import (
    AerosolFlag,
    CiteFlag,
    ColumnFlag,
    JsonFlag,
    SchemesFlag,
    SolverFlag,
)
from sbrp_core.cli._output import note, print_json, print_text, progress_bar
from sbrp_core.cli._setup import Setup, aerosols, cloud_or_column, with_setup
from sbrp_core.plots import check_figure_path, save_figure


@with_setup
def compare(
    setup: Setup,
    context: typer.Context,
    column: ColumnFlag = None,
    aerosol: AerosolFlag = None,
    solver: SolverFlag = None,
    scheme: SchemesFlag = None,
    output: Annotated[
        Path, typer.Option(metavar="FILE", help="The figure: .png, .pdf, .svg or .gif.")
    ] = Path("compare.png"),
    figure: Annotated[bool, typer.Option(help="Whether to draw it.")] = True,
    cite: CiteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Solve the collection equation, run bulk schemes beside it, and show how well they agree.

    Repeat --scheme for each scheme; the default is {}, or in a column {}.
    Options that you leave out are diagnosed from the spectral run.
    """
    if figure:
        check_figure_path(output)
    with progress_bar("Comparing") as progress:
        result = comparison.compare(
            cloud_or_column(context, setup.cloud, column, *aerosols(aerosol)),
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
        print_text(result)
        if cite:
            _summary.print_citations(runs)
    if figure:
        save_figure(result.plot(), output)
        note(f"Wrote {output}")


compare.__doc__ = (compare.__doc__ or "").format(
    *(" and ".join(kind._default_schemes) for kind in (Box, Column))
)


def _as_data(result: comparison.Comparison[Any]) -> dict[str, Any]:
    case = result.reference.case
    return {
        "cloud": attrs.asdict(case.cloud),
        "kernel": attrs.asdict(case.kernel),
        "reference": _summary.summary(result.reference),
        "schemes": [_summary.summary(score.run) | score._as_data() for score in result.scores],
    }
