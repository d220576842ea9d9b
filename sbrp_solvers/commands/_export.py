"""`sbrp export`."""

from pathlib import Path
from typing import Annotated

import typer

import sbrp_core as sbrp
from sbrp_core import cli
from sbrp_core.files import replacing
from sbrp_solvers.export import _ccpp, _source

_SUFFIXES = {".f90": "fortran", ".c": "c", ".h": "c"}


def export(
    closure: Annotated[
        str,
        typer.Argument(
            help="A file from `sbrp calibrate`, or a shipped closure: long, hall, ayala-wang or "
            "ayala-wang-varied.",
            show_default=False,
        ),
    ],
    language: Annotated[
        str | None,
        typer.Option(metavar="fortran|c", help="By default, what the output's name suggests."),
    ] = None,
    precision: Annotated[
        str, typer.Option(metavar="double|single", help="Of every real number.")
    ] = "double",
    name: Annotated[
        str, typer.Option(metavar="WORD", help="Of the module, and the start of routines' names.")
    ] = "sbrp_closure",
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="By default the closure's name with .f90 or .c, in this folder; - prints it.",
        ),
    ] = None,
    scheme: Annotated[
        str | None,
        typer.Option(
            metavar="calibrated|multimoment",
            help="Collisions of four moments, or all of warm rain with eight. By default a file's "
            "own, or calibrated.",
        ),
    ] = None,
    host: Annotated[
        str | None,
        typer.Option(metavar="ccpp", help="Also write a wrapper and its .meta file, beside it."),
    ] = None,
    standard_names: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HOST|ARGUMENT=NAME",
            help="For ccpp: those of cam-sima (the default) or ufs, or one argument's. Repeatable.",
        ),
    ] = None,
) -> None:
    """Write a calibrated closure as one Fortran or C file that needs no library."""
    if host is not None and host.lower() != "ccpp":
        raise sbrp.InputError(
            f"host cannot be {host!r}. Choose ccpp, or leave it out for any other."
        )
    if standard_names and not host:
        raise sbrp.InputError("--standard-names is for --host ccpp. Add that, or leave it out.")
    suggested = _SUFFIXES.get(output.suffix.lower()) if output else None
    language = (language or suggested or "fortran").lower()
    calibration = _source.as_calibration(closure, scheme)
    source = _source.export(calibration, language, precision=precision, name=name)
    if suggested not in (None, language):
        raise sbrp.InputError(f"{output} is no name for {language} source. Change one of them.")
    if host and (language != "fortran" or str(output) == "-"):
        raise sbrp.InputError("--host ccpp writes three files for Fortran. Give --output FILE.f90.")
    if str(output) == "-":
        print(source, end="")
        return
    output = output or Path(Path(closure).stem + (".c" if language == "c" else ".f90"))
    if output.resolve() == Path(closure).resolve():
        raise sbrp.InputError(f"The output would replace the closure, {closure}. Name another.")
    files = {output.name: source}
    if host:
        files |= _ccpp.files(calibration, name, output.name, standard_names or [])
    for file, text in files.items():
        with replacing(output.parent / file) as draft:
            draft.write_text(text, "ascii")
        cli.note(f"Wrote {output.parent / file}")
