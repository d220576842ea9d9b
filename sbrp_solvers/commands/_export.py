"""`sbrp export`."""

from pathlib import Path
from typing import Annotated

import typer

import sbrp_core as sbrp
from sbrp_core import cli
from sbrp_core.files import replacing
from sbrp_solvers.export import _ccpp, _kid, _source
from sbrp_solvers.learned._closure import MultimomentCalibration

_SUFFIXES = {".f90": "fortran", ".c": "c", ".h": "c"}


def export(
    closure: Annotated[
        str,
        typer.Argument(
            help="A file from `sbrp calibrate`, or a shipped closure: long, hall, ayala-wang, "
            "ayala-wang-varied or hall-breakup.",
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
            metavar="learned|multimoment|calibrated",
            help="All of warm rain, or with calibrated the collisions of four moments in a closed "
            "box. By default a file's own, or calibrated.",
        ),
    ] = None,
    host: Annotated[
        str | None,
        typer.Option(metavar="ccpp|kid", help="Also write the files that this host needs."),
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
    host = host and host.lower()
    if host not in (None, "ccpp", "kid"):
        raise sbrp.InputError(
            f"host cannot be {host!r}. Choose ccpp or kid, or leave it out for any other."
        )
    if standard_names and host != "ccpp":
        raise sbrp.InputError("--standard-names is for --host ccpp. Add that, or leave it out.")
    suggested = _SUFFIXES.get(output.suffix.lower()) if output else None
    language = (language or suggested or "fortran").lower()
    calibration = _source.as_calibration(closure, scheme)
    source = _source.export(calibration, language, precision=precision, name=name)
    if suggested not in (None, language):
        raise sbrp.InputError(f"{output} is no name for {language} source. Change one of them.")
    if host and (language != "fortran" or str(output) == "-"):
        raise sbrp.InputError(f"--host {host} writes files for Fortran. Give --output FILE.f90.")
    if str(output) == "-":
        print(source, end="")
        return
    output = output or Path(Path(closure).stem + (".c" if language == "c" else ".f90"))
    if output.resolve() == Path(closure).resolve():
        raise sbrp.InputError(f"The output would replace the closure, {closure}. Name another.")
    if host and not output.suffix:
        output = output.with_suffix(".f90")
    files = {output.name: source}
    if not isinstance(calibration, MultimomentCalibration):
        if host:
            raise sbrp.InputError(
                f"--host {host} needs a whole scheme, and this closure has only collisions. Add "
                "--scheme learned."
            )
        cli.note("This closure holds only in a closed box. For a host model, add --scheme learned.")
    elif host == "kid":
        files |= _kid.files(calibration, name, output.name)
    elif host:
        files |= _ccpp.files(calibration, name, output.name, standard_names or [])
    if output.suffix == ".c":
        header = output.with_suffix(".h")
        if header.exists() and b"Written by `sbrp export`" not in header.read_bytes():
            cli.note(f"Left your own {header} as it is.")
        else:
            files[header.name] = _source.c_header(source)
    for file, text in files.items():
        with replacing(output.parent / file) as draft:
            draft.write_text(text, "ascii")
        cli.note(f"Wrote {output.parent / file}")
