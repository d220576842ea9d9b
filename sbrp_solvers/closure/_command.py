"""`sbrp diagnose`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import sbrp_core as sbrp
from sbrp_core.cli import (
    JsonFlag,
    Setup,
    SolverFlag,
    note,
    print_json,
    print_text,
    progress_bar,
    refuse_other_flags,
    with_setup,
)
from sbrp_core.plots import check_figure_path, save_figure
from sbrp_solvers.closure import _diagnosis, _report
from sbrp_solvers.closure._equations import PAPER

# The kernel that stands for each column of Table 1.
_PAPER_KERNELS = {
    "polynomial": "long",
    "hydrodynamic": "hall",
    "turbulent-a": "ayala-wang",
    "turbulent-b": "pinsky",
}
_FIGURE_2 = Path("figure2.png")
_FREE_WITH_RESULT = ("result", "kernel", "sampling", "spread", "output", "as_json")


@with_setup
def diagnose(
    setup: Setup,
    context: typer.Context,
    solver: SolverFlag = None,
    result: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Diagnose this saved run of a solver.")
    ] = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Make the paper's Table 1 and Figure 2.")
    ] = False,
    sampling: Annotated[
        str | None,
        typer.Option(metavar="point|spread", help="For effective values; spread only if needed."),
    ] = None,
    spread: Annotated[str, typer.Option(metavar="NUMBER", help="δ of spread sampling.")] = "0.5",
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The figure; with --paper, figure2.png by default."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure the closure's processes and parameters, and the true rates, in a spectral run.

    Describe the run with flags or a case file, or name a saved one: `sbrp diagnose run.nc`.
    """
    options: dict[str, Any] = {
        "sampling": sampling,
        "spread": _diagnosis.check_sampling(sampling, spread),
    }
    output = output or (_FIGURE_2 if paper else None)
    if output:
        check_figure_path(output)
    method = sbrp.make_solver(solver) if solver else sbrp.make_solver()
    if result:
        refuse_other_flags(context, _FREE_WITH_RESULT, "A saved result keeps its own set-up.")
        run = sbrp.load(result)
        source = context.get_parameter_source("kernel")
        options["kernel"] = setup.kernel if source and source.name != "DEFAULT" else None
    elif paper:
        refuse_other_flags(context, set(context.params) - {"kernel"}, "--paper has four kernels.")
        _reproduce_paper(setup, method, options, output or _FIGURE_2, as_json)
        return
    else:
        with progress_bar("Running") as progress:
            run = sbrp.simulate(
                setup.cloud, setup.kernel, method, progress=progress, **setup.settings
            )
    diagnosis = _diagnosis.diagnose(run, **options)
    # The file comes first: a closed pipe must not cost it.
    if output:
        save_figure(diagnosis.plot(), output)
        note(f"Wrote {output}")
    if as_json:
        print_json(_report.as_data(diagnosis))
    else:
        _report.print_diagnosis(diagnosis)


def _reproduce_paper(
    setup: Setup, solver: sbrp.SpectrumSolver, options: dict[str, Any], output: Path, as_json: bool
) -> None:
    from sbrp_solvers.closure._figures import draw_figure_2

    diagnoses = {}
    for column, kernel in _PAPER_KERNELS.items():
        with progress_bar(f"Running {kernel}") as progress:
            run = sbrp.simulate(setup.cloud, kernel, solver, progress=progress, **setup.settings)
        diagnoses[column] = _diagnosis.diagnose(run, **options)
    titles = {
        column: f"{column.replace('-', ' ').title()}: {kernel}"
        for column, kernel in _PAPER_KERNELS.items()
    }
    curves = {
        titles[key]: (diagnosis.run, diagnosis.departures, diagnosis.step_changes)
        for key, diagnosis in diagnoses.items()
    }
    save_figure(draw_figure_2(curves), output)
    note(f"Wrote {output}")
    table = _diagnosis.published_table()
    if as_json:
        published = {
            column: {name: entry._asdict() for name, entry in entries.items()}
            for column, entries in table.items()
        }
        ours = {column: _report.as_data(diagnosis) for column, diagnosis in diagnoses.items()}
        print_json({"reference": PAPER, "published": published, "ours": ours})
        return
    print_text(f"Table 1 of {PAPER}\nCloud:  {setup.cloud}\nSolver: {solver}\n")
    for column, diagnosis in diagnoses.items():
        _report.print_column(
            f"{titles[column]}, {diagnosis.sampling} sampling", diagnosis, table[column]
        )
    _report.print_fluctuations(
        {_PAPER_KERNELS[column]: diagnosis for column, diagnosis in diagnoses.items()}
    )
    print_text(
        "\nThe published means break the paper's identities X_2 = −X_1, so no run can match them."
        "\nThe paper's Turbulent A is Franklin's (2007) kernel, for which ayala-wang stands in."
    )
