"""The `sbrp` command."""

import logging
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, final

import typer

from sbrp_core._base.errors import SbrpError
from sbrp_core._plugins.descriptions import sbrp_version
from sbrp_core._plugins.discovery import Problem
from sbrp_core._plugins.registry import Entry, registry
from sbrp_core.cli._output import note, print_text


def _show_version(wanted: bool) -> None:
    if wanted:
        print_text(f"sbrp {sbrp_version()}")
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """How cloud droplets collide and become rain. Start with `sbrp compare`.

    Quantities carry units, as in --water 1g/m3 --radius 10um --duration 1h; plain numbers are SI.
    """


def _typer_accepts(entry: Entry) -> bool:
    """Typer builds all commands at once, so one add-on's bad signature would stop every command."""
    if entry.origin is None or entry.origin.package == "sbrp":
        return True
    trial = typer.Typer(add_completion=False)
    try:
        trial.command()(entry.target)
        typer.main.get_command(trial)
    except Exception as error:
        registry.report(Problem(entry.origin, f"Typer refuses the command {entry.name}: {error}"))
        return False
    return True


def _application() -> Any:
    """The group of all commands. Wherever one has `--output`, `-o` stands for it."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    app.callback()(_top_level)
    for name, entry in registry.entries("command").items():
        if _typer_accepts(entry):
            app.command(name)(entry.target)
    group: Any = typer.main.get_command(app)
    for command in group.commands.values():
        flags = {name: parameter for parameter in command.params for name in parameter.opts}
        if "--output" in flags and "-o" not in flags:
            flags["--output"].opts.append("-o")
    return group


@final
class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command line and exit. A user's mistake is one message, never a traceback."""
    os.environ.setdefault("MPLBACKEND", "agg")
    if hasattr(sys.stdout, "reconfigure"):  # µ and ν must not stop a run in a narrow encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.getLogger("sbrp").handlers = [_Notes()]
    shown: set[str] = set()

    def show_once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            note(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = show_once
        try:
            _application()(args=arguments, prog_name="sbrp")
        except SbrpError as error:
            note(f"Error: {error}")
            sys.exit(1)
        except MemoryError:
            note("Error: out of memory. Use fewer bins, outputs or members.")
            sys.exit(1)
