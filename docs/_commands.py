"""A Sphinx extension that writes the command reference from the commands themselves."""

import inspect
from collections.abc import Iterator
from typing import Any

from sbrp_core.cli._main import _application


def _row(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        usage = parameter.name.upper() + ("..." if parameter.nargs != 1 else "")
    else:
        usage = ", ".join(parameter.opts + parameter.secondary_opts)
        if not parameter.is_flag:
            usage += f" {parameter.metavar or 'VALUE'}"
    meaning = " ".join((parameter.help or "").split())
    if getattr(parameter, "multiple", False):
        meaning += " Can be repeated."
    if parameter.default is not None and not isinstance(parameter.default, bool):
        meaning += f" Default: `{getattr(parameter.default, 'value', parameter.default)}`."
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in (f"`{usage}`", meaning)) + " |"


def _lines() -> Iterator[str]:
    for name, command in _application().commands.items():
        yield f"\n## sbrp {name}\n\n{inspect.cleandoc(command.help or '')}\n"
        yield "| argument or flag | meaning |\n|---|---|"
        yield from (_row(parameter) for parameter in command.params if not parameter.hidden)


def reference() -> str:
    """Every command with its arguments and flags, as Markdown."""
    return "\n".join(_lines())


def setup(app: Any) -> None:
    def fill(_: Any, page: str, source: list[str]) -> None:
        if page == "commands":
            source[0] = source[0].replace("<!-- commands -->", reference())

    app.connect("source-read", fill)
