"""`sbrp plugins`."""

import typing
import warnings
from typing import Annotated, Any

import attrs
import typer

from sbrp_core._base.errors import SbrpWarning
from sbrp_core._base.options import accepted_types, option_fields
from sbrp_core._plugins.bibliography import in_full
from sbrp_core._plugins.registry import BASES, Entry, registry
from sbrp_core._spectra.aerosol import Aerosol
from sbrp_core._spectra.spectrum import Spectrum
from sbrp_core.cli._flags import JsonFlag
from sbrp_core.cli._output import print_json, print_text


def plugins(
    name: Annotated[
        str | None,
        typer.Argument(help="One plugin, or a kind: kernel, scheme, environment and so on."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the plugins of every kind, their options and load errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SbrpWarning)  # they are listed below
        entries = [entry for kind in BASES for entry in registry.entries(kind).values()]
    if name:
        chosen = [entry for entry in entries if name in (entry.name, entry.kind, f"{entry.kind}s")]
        entries = chosen or [registry.find(tuple(BASES), name)]
    listing = [_summary(entry) for entry in entries]
    if as_json:
        errors = [
            attrs.asdict(problem.origin) | {"error": problem.message}
            for problem in registry.problems
        ]
        print_json({"plugins": listing, "errors": errors})
        return
    for plugin in listing:
        _print_plugin(plugin)
    for problem in registry.problems:
        print_text(f"LOAD ERROR in {problem.origin}: {problem.message}")


def _summary(entry: Entry) -> dict[str, Any]:
    cls = entry.target
    return {
        "name": entry.name,
        "kind": entry.kind,
        "package": entry.origin.package if entry.origin else cls.__module__,
        "version": entry.origin.version if entry.origin else "",
        "summary": (cls.__doc__ or "").strip().partition("\n")[0],
        "options": [_option(cls, name, field) for name, field in option_fields(cls).items()],
        "reference": cls.reference.strip() if isinstance(cls.reference, str) else "",
    }


def _option(cls: type, name: str, field: "attrs.Attribute[Any]") -> dict[str, Any]:
    literals = [
        kind for kind in accepted_types(cls, field) if typing.get_origin(kind) is typing.Literal
    ]
    required = field.default is attrs.NOTHING
    default = str(field.default) if isinstance(field.default, Spectrum | Aerosol) else field.default
    return {
        "name": name,
        "required": required,
        "default": None if required or hasattr(default, "factory") else default,
        "unit": field.metadata.get("unit", ""),
        "choices": [choice for literal in literals for choice in typing.get_args(literal)],
        "doc": field.metadata.get("doc", ""),
    }


def _print_plugin(plugin: dict[str, Any]) -> None:
    print_text(f"{plugin['name']}  ({plugin['kind']}, {plugin['package']} {plugin['version']})")
    if plugin["summary"]:
        print_text(f"    {plugin['summary']}")
    for option in plugin["options"]:
        default = "none" if option["default"] is None else option["default"]
        value = f"{default:g}" if isinstance(default, float) else str(default)
        unit = f" [{option['unit']}]" if option["unit"] else ""
        setting = f"{option['name']} = {'(required)' if option['required'] else value}{unit}"
        choices = f" ({', '.join(map(str, option['choices']))})" if option["choices"] else ""
        print_text(f"      {setting:<32}  {option['doc']}{choices}".rstrip())
    for paper in plugin["reference"].splitlines():
        print_text(f"    Cite: {in_full(paper)}")
    print_text()
