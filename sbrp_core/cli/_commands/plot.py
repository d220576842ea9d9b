"""`sbrp plot`."""

from pathlib import Path
from typing import Annotated

import typer

from sbrp_core._base.errors import InputError
from sbrp_core._runs.result import load
from sbrp_core.cli._flags import CiteFlag
from sbrp_core.cli._output import note
from sbrp_core.cli._summary import print_citations
from sbrp_core.plots import check_figure_path, plain, save_figure


def plot(
    results: Annotated[list[Path], typer.Argument(help="Results saved as netCDF.")],
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The figure; by default the first result's name, .png."),
    ] = None,
    show: Annotated[
        list[str] | None,
        typer.Option(metavar="QUANTITY", help="Such as reflectivity_dbz, or observables for all."),
    ] = None,
    time: Annotated[
        str | None,
        typer.Option("--time", metavar="TIME", help="Of a flow's fields. A .gif has every time."),
    ] = None,
    cite: CiteFlag = False,
) -> None:
    """Draw saved results in one figure. The plugins that made them are not needed."""
    from sbrp_core.plots._quantities import draw
    from sbrp_core.plots._runs import run_labels

    runs = [load(path) for path in results]
    if len({type(run) for run in runs}) > 1:
        raise InputError("Boxes, columns and flows cannot share a figure. Plot each kind alone.")
    labels = run_labels(runs)
    if len(set(labels)) < len(labels):  # the files' names tell them apart
        names = [path.stem for path in results]
        labels = [
            plain(label, 70) for label in (names if len(set(names)) == len(names) else results)
        ]
    output = output or results[0].with_suffix(".png")
    check_figure_path(output)
    save_figure(draw(runs, show or None, None, labels, time), output)
    note(f"Wrote {output}")
    if cite:
        print_citations(runs)
