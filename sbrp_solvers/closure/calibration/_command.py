"""`sbrp calibrate`."""

import re
from pathlib import Path
from typing import Annotated

import attrs
import typer

import sbrp_core as sbrp
from sbrp_core import cli
from sbrp_core.files import check_writable
from sbrp_core.plots import check_figure_path, save_figure
from sbrp_solvers.closure.calibration import _calibrate


def calibrate(
    case: cli.CaseFile = None,  # noqa: ARG001 - its callback has done the work
    kernel: cli.KernelFlag = "hall",
    radius_range: Annotated[
        str, typer.Option(metavar="LOW:HIGH", help="Radii of the droplets' mean mass, or one.")
    ] = "8.5um:15.5um",
    nu_range: Annotated[
        str, typer.Option(metavar="LOW:HIGH", help="Shapes of their gamma law, or one.")
    ] = "0:4",
    threshold: Annotated[
        str, typer.Option(metavar="LENGTH", help="Separation radius of cloud and rain.")
    ] = "40um",
    solver: cli.SolverFlag = None,
    output: Annotated[
        Path, typer.Option(metavar="FILE", help="The closure; its figure goes beside it.")
    ] = Path("closure.json"),
    figure: Annotated[bool, typer.Option(help="Whether to draw the skill, as a PNG.")] = True,
    as_json: cli.JsonFlag = False,
) -> None:
    """Fit a bulk scheme to a kernel, and report its skill on clouds that were not fitted.

    Use the result with --scheme calibrated:file=closure.json, or pass it to `sbrp export`.
    """
    if output.suffix.lower() != ".json":
        raise sbrp.InputError(f"A closure's name must end in .json, unlike {output}.")
    check_writable(output)
    picture = output.with_suffix(".png")
    if figure:
        check_figure_path(picture)
    with cli.progress_bar("Calibrating") as progress:
        result = _calibrate.calibrate(
            kernel,
            radius=_ends(radius_range),
            nu=_ends(nu_range),
            threshold=threshold,
            solver=solver,
            progress=progress,
        )
    result.save(output)
    if as_json:
        cli.print_json(
            {
                "file": output,
                "kernel": result.kernel,
                "threshold": result.threshold,
                "range": attrs.asdict(result.clouds),
                "skill": {name: attrs.asdict(skill) for name, skill in result.skill.items()},
                "shortfalls": result.shortfalls,
            }
        )
    else:
        cli.print_text(result)
    cli.note(f"Wrote {output}")
    if figure:
        save_figure(result.plot(), picture)
        cli.note(f"Wrote {picture}")


def _ends(text: str) -> list[str]:
    """The ends of "8um:16um", or of "8:16um", "8..16um" and "8-16um", which share the unit."""
    ends = [end.strip() for end in re.split(r":|\.\.|–|(?<=[^eE:\s.])\s*-", text.strip())]
    unit = re.search(r"[^\W\d]+$", ends[-1])
    return [end + unit[0] if unit and end[-1:].isdigit() else end for end in ends]
