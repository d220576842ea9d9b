"""Flags that several commands have, and the case file that can stand in for any flag."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

import typer

from sbrp_core._base.errors import InputError, suggest
from sbrp_core._readers.netcdf import is_netcdf
from sbrp_core.cli._output import note
from sbrp_core.files._case import read_case

_PLUGIN = "NAME[:KEY=VALUE,...]"


def _flags_of(command: Any) -> dict[str, Any]:
    """A command's options by the key that a case file gives them."""
    return {
        name[2:].replace("-", "_"): parameter
        for parameter in command.params
        for name in parameter.opts
        if name.startswith("--")
    }


def _take_defaults_from(context: typer.Context, path: Path | None) -> Path | None:
    if path is None:
        return None
    if not path.suffix and not path.exists():
        raise InputError(
            f"There is no case file {path}. If that is a unit, join it to its number: 1g/m3."
        )
    own = _flags_of(context.command)
    if "result" in own and is_netcdf(path):  # a saved result may stand in the case file's place
        context.default_map = {own["result"].name: str(path)}
        return path
    group: Any = context.find_root().command
    known = {"cloud", "format_version"}.union(*map(_flags_of, group.commands.values()))
    defaults: dict[str, Any] = {}
    for key, values in read_case(path, str(context.info_name), group.commands).items():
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


def refuse_other_flags(context: typer.Context, allowed: Collection[str], reason: str) -> None:
    """Raise if any flag was typed but those whose parameters are named in `allowed`."""
    for key, parameter in _flags_of(context.command).items():
        if parameter.name not in allowed and typed(context, parameter.name):
            raise InputError(f"{reason} Leave out --{key.replace('_', '-')}.")


def typed(context: typer.Context, name: str) -> bool:
    """Whether a flag was given on the command line itself."""
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def choose(context: typer.Context, *rivals: dict[str, Any]) -> dict[str, Any]:
    """The one in use among groups of flags that exclude each other. Typed ones beat the case."""
    given = [kept for group in rivals if (kept := {k: v for k, v in group.items() if v})]
    winners = [group for group in given if any(typed(context, name) for name in group)] or given
    if len(winners) > 1:
        first, second = (next(iter(group)).replace("_", "-") for group in winners[:2])
        raise InputError(f"--{first} and --{second} exclude each other. Give one of them.")
    return winners[0] if winners else {}


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def flag(text: str, metavar: str, panel: str = "Cloud") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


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

ColumnFlag = Annotated[
    str | None,
    typer.Option(
        "--column", "--environment", metavar=_PLUGIN, help="Such as kid, in place of a box."
    ),
]

AerosolFlag = Annotated[
    list[str] | None,
    typer.Option(
        metavar="MODE",
        help="A mode, number=100/cm3,radius=0.04um,sigma=1.4,kappa=0.61, or spectrum=FILE,kappa="
        "0.61. Repeat it to add modes. The environment is then by default the parcel.",
    ),
]

SchemesFlag = Annotated[
    list[str] | None, typer.Option("--scheme", metavar=_PLUGIN, help="A bulk scheme.")
]

CiteFlag = Annotated[bool, typer.Option("--cite", help="List the papers to cite.")]
MonodisperseFlag = Annotated[
    bool, typer.Option("--monodisperse", help="Drops of one size instead.", rich_help_panel="Cloud")
]
ReadFlag = Annotated[str | None, flag("Options for reading a measured spectrum.", "KEY=VALUE,...")]
DurationFlag = Annotated[str | None, flag("1h by default; with --until, up to 24h.", "TIME", "Run")]
EveryFlag = Annotated[str | None, flag("Time between outputs.", "TIME", "Run")]
ThresholdFlag = Annotated[
    str | None, flag("Separation radius of cloud and rain; 40um.", "LENGTH", "Run")
]
AirDensityFlag = Annotated[str | None, flag("For g/kg; for schemes, 1.225kg/m3.", "AMOUNT", "Run")]
UntilFlag = Annotated[
    str | None, flag("Stop once this share of the water is rain.", "SHARE", "Run")
]
