"""`sbrp export`."""

from pathlib import Path
from typing import Annotated

import typer

import sbrp_core as sbrp
from sbrp_core import cli
from sbrp_core.files import replacing
from sbrp_solvers.closure.export import _source

_SUFFIXES = {".f90": "fortran", ".c": "c", ".h": "c"}


def export(
    closure: Annotated[
        str,
        typer.Argument(
            help="A file from `sbrp calibrate`, or a shipped closure: long, hall or ayala-wang.",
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
) -> None:
    """Write a calibrated closure as one Fortran or C file that needs no library."""
    suggested = _SUFFIXES.get(output.suffix.lower()) if output else None
    language = (language or suggested or "fortran").lower()
    source = _source.export(closure, language, precision=precision, name=name)
    if suggested not in (None, language):
        raise sbrp.InputError(f"{output} is no name for {language} source. Change one of them.")
    if str(output) == "-":
        print(source, end="")
        return
    output = output or Path(Path(closure).stem + (".c" if language == "c" else ".f90"))
    if output.resolve() == Path(closure).resolve():
        raise sbrp.InputError(f"The output would replace the closure, {closure}. Name another.")
    with replacing(output) as draft:
        draft.write_text(source, "ascii")
    cli.note(f"Wrote {output}")
