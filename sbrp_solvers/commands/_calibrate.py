"""`sbrp calibrate`."""

import re
from pathlib import Path
from typing import Annotated, Any

import attrs
import typer

import sbrp_core as sbrp
from sbrp_core import cli
from sbrp_core.files import check_writable
from sbrp_core.plots import check_figure_path, save_figure
from sbrp_solvers.fitting._checkpoint import Checkpoint
from sbrp_solvers.four_moment import _calibrate
from sbrp_solvers.four_moment._closure import Calibration
from sbrp_solvers.learned._calibrate import calibrate_learned, calibrate_multimoment
from sbrp_solvers.learned._closure import MultimomentCalibration

# The flags whose defaults depend on the scheme, and the one scheme that takes each.
_FITS = {"multimoment": calibrate_multimoment, "learned": calibrate_learned}
_OWN_FLAGS = {
    "radius_range": ("calibrated", *_FITS),
    "nu_range": ("calibrated",),
    "columns": ("calibrated",),
    **dict.fromkeys(("effort", "vary", "seed"), tuple(_FITS)),
}


def calibrate(
    context: typer.Context,
    case: cli.CaseFile = None,  # noqa: ARG001 - its callback has done the work
    kernel: cli.KernelFlag = "hall",
    schemes: Annotated[
        list[str] | None,
        typer.Option(
            "--scheme",
            metavar="NAME",
            help="learned, multimoment, or by default calibrated, for boxes.",
        ),
    ] = None,
    radius_range: Annotated[
        str,
        typer.Option(
            metavar="LOW:HIGH",
            help="Radii of the droplets' mean mass, or one; 5um:25um unless calibrated.",
        ),
    ] = "8.5um:15.5um",
    nu_range: Annotated[
        str, typer.Option(metavar="LOW:HIGH", help="Shapes of their gamma distribution, or one.")
    ] = "0:4",
    threshold: Annotated[
        str, typer.Option(metavar="LENGTH", help="Separation radius of cloud and rain.")
    ] = "40um",
    solver: cli.SolverFlag = None,
    columns: Annotated[bool, typer.Option(help="Whether to judge calibrated in columns.")] = True,
    effort: Annotated[
        float, typer.Option(help="A factor on the cases and steps of learned.")
    ] = 1.0,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="OPTION=LOW:HIGH", help="A kernel option that learned takes by cell."),
    ] = None,
    output: Annotated[
        Path, typer.Option(metavar="FILE", help="The closure; its figure goes beside it.")
    ] = Path("closure.json"),
    figure: Annotated[bool, typer.Option(help="Whether to draw the skill, as a PNG.")] = True,
    as_json: cli.JsonFlag = False,
    seed: Annotated[int, typer.Option(help="Of the starting weights of learned.")] = 0,
) -> None:
    """Fit a bulk scheme to a kernel, and report its skill on cases that were not fitted.

    Use the result with --scheme NAME:file=closure.json, or pass it to `sbrp export`.
    """
    # A case file may list schemes for the other commands.
    default = "multimoment" if vary else "calibrated"
    names = [spec.partition(":")[0].lower() for spec in schemes or [default]]
    scheme = names[0] if names in [[name] for name in ("calibrated", *_FITS)] else default
    if names != [scheme] and _source(context, "schemes") == "COMMANDLINE":
        raise sbrp.InputError(
            f"Fit one of learned, multimoment and calibrated, not {' and '.join(names)}."
        )
    if output.suffix.lower() != ".json":
        raise sbrp.InputError(f"A closure's name must end in .json, unlike {output}.")
    check_writable(output)
    picture = output.with_suffix(".png")
    if figure:
        check_figure_path(picture)
    given = [flag for flag in _OWN_FLAGS if _source(context, flag) != "DEFAULT"]
    if foreign := [flag for flag in given if scheme not in _OWN_FLAGS[flag]]:
        flag = foreign[0].replace("_", "-")
        raise sbrp.InputError(
            f"--{flag} is for --scheme {' or '.join(_OWN_FLAGS[foreign[0]])}. Leave it out."
        )
    options: dict[str, Any] = {"radius": _ends(radius_range)} if "radius_range" in given else {}
    ranges = {
        name.strip(): _ends(ends) for name, _, ends in (text.partition("=") for text in vary or ())
    }
    if len(ranges) < len(vary or ()):
        raise sbrp.InputError("--vary names an option twice. Give one range for each.")
    partial = output.with_suffix(".partial")
    result: Calibration | MultimomentCalibration
    with cli.progress_bar("Calibrating") as progress:
        options |= {"threshold": threshold, "solver": solver, "progress": progress}
        if scheme in _FITS:
            options |= {"vary": ranges, "effort": effort, "seed": seed, "checkpoint": partial}
            try:
                result = _FITS[scheme](kernel, **options)
            except KeyboardInterrupt:
                cli.note(f"Interrupted. The same command resumes from {partial}.")
                raise
        else:
            result = _calibrate.calibrate(kernel, nu=_ends(nu_range), columns=columns, **options)
            cli.note("This closure holds only in a closed box. For a host, add --scheme learned.")
    result.save(output)
    Checkpoint(partial if scheme in _FITS else None).clear()
    if as_json:
        cli.print_json({"file": output, **_as_data(result)})
    else:
        cli.print_text(result)
    cli.note(f"Wrote {output}")
    if figure:
        save_figure(result.plot(), picture)
        cli.note(f"Wrote {picture}")


def _source(context: typer.Context, name: str) -> str:
    source = context.get_parameter_source(name)
    return source.name if source else "DEFAULT"


def _as_data(result: Calibration | MultimomentCalibration) -> dict[str, Any]:
    def plain(skills: dict[str, Any]) -> dict[str, Any]:
        return {name: attrs.asdict(skill) for name, skill in skills.items()}

    data = {"kernel": result.kernel, "threshold": result.threshold, "skill": plain(result.skill)}
    if isinstance(result, Calibration):
        data |= {"range": attrs.asdict(result.clouds), "column_skill": plain(result.column_skill)}
    else:
        data |= {
            "range": {"radius": result.radius}
            | {option.name: (option.low, option.high) for option in result.formula.varied}
        }
    return data | {"shortfalls": result.shortfalls}


def _ends(text: str) -> list[str]:
    """The ends of "8um:16um", or of "8:16um", "8..16um" and "8-16um", which share the unit."""
    ends = [end.strip() for end in re.split(r":|\.\.|–|(?<=[^eE:\s.])\s*-", text.strip())]
    unit = re.fullmatch(r"[-+.\d]+(?:[eE][-+]?\d+)?\s*((?![eE][-+\d])[^-+.\d\s].*)", ends[-1])
    return [end + unit[1] if unit and re.fullmatch(r"[-+.\deE]+", end) else end for end in ends]
