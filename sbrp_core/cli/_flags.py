"""Flags that several commands have, and the case file that can stand in for any flag."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sbrp_core._model.errors import InputError, suggest
from sbrp_core.cli._output import note

_PLUGIN = "NAME[:KEY=VALUE,...]"


def _flags_of(command: Any) -> dict[str, Any]:
    """A command's options by the key that a case file gives them."""
    return {
        flag[2:].replace("-", "_"): parameter
        for parameter in command.params
        for flag in parameter.opts
        if flag.startswith("--")
    }


def _take_defaults_from(context: typer.Context, path: Path | None) -> Path | None:
    if path is None:
        return None
    from sbrp_core.files._case import read_case

    own = _flags_of(context.command)
    group: Any = context.find_root().command
    known = {"cloud", "format_version"}.union(*map(_flags_of, group.commands.values()))
    defaults: dict[str, Any] = {}
    for key, values in read_case(path).items():
        if key not in known:
            raise InputError(f"{path} has an unknown key, {key!r}. {suggest(key, known)}")
        if key not in own:
            note(f"Note: `sbrp {context.info_name}` does not use the key {key!r} of {path}.")
            continue
        parameter = own[key]
        if parameter.metavar == "FILE":
            values = [str(path.parent / value) for value in values]
        if not parameter.multiple and len(values) != 1:
            raise InputError(f"{path}: `sbrp {context.info_name}` takes one {key}, not a list.")
        defaults[parameter.name] = values if parameter.multiple else values[0]
    context.default_map = defaults
    return path


def typed(context: typer.Context, name: str) -> bool:
    """Whether a flag was given on the command line itself."""
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


CaseFile = Annotated[
    Path | None,
    typer.Argument(
        help="A TOML case file whose keys are the flags below. Flags override it.",
        callback=_take_defaults_from,
        is_eager=True,
        show_default=False,
    ),
]
"""An argument that fills a command's other flags from a case file. Options whose metavar is FILE
are taken relative to that file."""

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
"""``--json``."""

KernelFlag = Annotated[
    str, typer.Option("--kernel", metavar=_PLUGIN, help="The kernel; see `sbrp plugins`.")
]
"""``--kernel``, for `make_kernel`."""

SolverFlag = Annotated[
    str | None,
    typer.Option("--solver", metavar=_PLUGIN, help="The spectrum solver, if not the default one."),
]
"""``--solver``, for `make_solver`; None stands for the default solver."""

SchemesFlag = Annotated[
    list[str] | None, typer.Option("--scheme", metavar=_PLUGIN, help="A bulk scheme.")
]

CiteFlag = Annotated[bool, typer.Option("--cite", help="List the papers to cite.")]
