"""Prints as JSON the promises that are made at run time, where griffe cannot see them.

tests/data/stored/interface-*.json are its output with each release installed.
"""

import importlib
import inspect
import json

import typer

from sbrp_core._plugins import hooks
from sbrp_core._plugins.registry import registry
from sbrp_core.cli._main import _application

MODULES = [
    *(f"sbrp_core{it}" for it in ("", ".air", ".cli", ".files", ".numerics", ".plots", ".testing")),
    "sbrp_kernels",
    *(f"sbrp_solvers.{it}" for it in ("bulk", "spectral", "closure")),
    *(f"sbrp_solvers.closure.{it}" for it in ("calibration", "export")),
]


def arguments(target):
    """For each argument, its place if it has one, and its default if that is a plain value."""
    try:
        parameters = inspect.signature(target).parameters.values()
    except ValueError:  # an exception class
        return {}
    return {
        it.name: {"required": it.default is it.empty and "VAR" not in it.kind.name}
        | ({"place": place} if it.kind is it.POSITIONAL_OR_KEYWORD else {})
        | ({"default": it.default} if isinstance(it.default, float | int | str) else {})
        for place, it in enumerate(parameters)
    }


def flags(command):
    found, place = {}, 0
    for it in command.params:
        about = {"required": it.required, "takes_a_value": not getattr(it, "is_flag", False)}
        about |= {"repeats": True} if it.multiple else {}
        about |= {"default": it.default} if isinstance(it.default, float | int | str) else {}
        if it.param_type_name == "argument":
            found[f"argument {(place := place + 1)}"] = about
        else:
            found |= dict.fromkeys([*it.opts, *it.secondary_opts], about)
    return found


def interface():
    group = _application()
    if isinstance(group, typer.Typer):
        group = typer.main.get_command(group)
    found = {"sbrp": flags(group)} | {f"sbrp {k}": flags(it) for k, it in group.commands.items()}
    for name, hook in vars(hooks).items():
        if name.startswith("register_"):
            found[f"hook {name}"] = arguments(hook)
    for kind in ("kernel", "solver", "scheme", "column", "reader"):
        for name, entry in registry.entries(kind).items():
            found[f"{kind} {name}"] = arguments(entry.target)
    for module in map(importlib.import_module, MODULES):
        for name in getattr(module, "__all__", ()):
            if inspect.isclass(target := getattr(module, name)):
                found[f"{module.__name__}.{name}"] = arguments(target)
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(it)}" for name, it in interface().items())
    print("{", ",\n".join(lines), "}", sep="\n")
