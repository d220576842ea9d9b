"""Case files: a command's flags, written down as TOML."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from sbrp_core._base.errors import InputError, suggest
from sbrp_core._base.options import accepted_types, option_fields
from sbrp_core._plugins.factories import parse_spec
from sbrp_core._plugins.registry import BASES, registry
from sbrp_core._readers.text import read_text
from sbrp_core.files._migration import migrated

# A file without a format_version is of version 1.
_MIGRATIONS: tuple[Callable[[dict[str, Any]], dict[str, Any]], ...] = ()

_CLOUD_KEYS = (
    *("water", "radius", "diameter", "number", "nu", "mu", "sigma", "monodisperse"),
    *("rain_rate", "spectrum", "read"),
)
_PASTED = re.compile(  # strings and comments come first, to be kept as they are
    r'''"""[\s\S]*?"""|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*'''
    r"|[“„‘](?P<curly>[^“”’\n]*)[”“’]|(?P<space>[\u00a0\u2000-\u200b\u202f\u3000])"
)
_PLUGIN_KEYS = ("column", "kernel", "solver", "scheme", "add")


def read_case(path: Path, command: str, commands: Collection[str]) -> dict[str, list[str]]:
    """Each flag that the file sets for this command, with its values as they would be typed."""
    try:
        case = _lower_keys(tomllib.loads(_as_typed(read_text(path))), path)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Values with units go in quotes, as in water = "1 '
            'g/m3", and numbers take a decimal point.'
        ) from None
    version = case.pop("format_version", 1)
    if isinstance(version, str) and re.fullmatch(r"[0-9]{1,9}", version.strip()):
        version = int(version)  # in quotes, like most values beside it
    case = migrated(case, version, _MIGRATIONS, path)
    tables = {name: case.pop(name) for name in commands if isinstance(case.get(name), dict)}
    cloud = _lower_keys(case.pop("cloud", {}), path)
    if not isinstance(cloud, dict):
        raise InputError(f"{path}: write one [cloud] table, and [[add]] for each further mode.")
    for key in cloud:
        if key not in _CLOUD_KEYS:
            raise InputError(
                f"{path}: [cloud] has no key {key!r}. {suggest(key, _CLOUD_KEYS)} "
                "Keys of the whole case go above the first table."
            )
        if key in case:
            raise InputError(f"{path} gives {key} twice. Keep one.")
    return {
        key: [
            _typed(key, item, path, command == "sweep")
            for item in (value if isinstance(value, list) else [value])
        ]
        for key, value in (case | cloud | _lower_keys(tables.get(command, {}), path)).items()
    }


def _as_typed(text: str) -> str:
    """Undo the no-break spaces and curly quotes of text that came by way of a word processor."""

    def plain(match: re.Match[str]) -> str:
        if match["curly"] is not None:
            return json.dumps(match["curly"], ensure_ascii=False)
        return " " if match["space"] else match[0]

    return _PASTED.sub(plain, text)


def _lower_keys(value: Any, path: Path) -> Any:
    """A table with its keys in lower case, and with underscores for hyphens."""
    if not isinstance(value, dict):
        return value
    table = {key.lower().replace("-", "_"): item for key, item in value.items()}
    if len(table) < len(value):
        raise InputError(f"{path} spells one of {', '.join(value)} in two ways. Keep one.")
    return table


def _typed(key: str, value: Any, path: Path, lists: bool) -> str:
    if key not in _PLUGIN_KEYS:
        return _joined(value) if isinstance(value, dict) else str(value)
    if isinstance(value, dict):
        options = {
            "name" if key.lower() == "name" else key: setting for key, setting in value.items()
        }
        if "name" not in options:
            raise InputError(f'{path}: the table [{key}] needs a line such as name = "...".')
        name = options.pop("name")
    else:
        name, options = parse_spec(str(value), lists=lists)

    def located(option: str, text: Any) -> str:
        is_path = _is_path(key, str(name), option, path.parent / str(text), str(text))
        return str(path.parent / os.path.expanduser(str(text)) if is_path else text)

    def written(option: str, given: Any) -> str:
        """Without quotes where a sweep is to split it."""
        if lists and isinstance(given, list):
            return ",".join(located(option, item) for item in given)
        accepted = _accepted(key, str(name), option)
        if lists and accepted and not {str, Path} & set(accepted):
            return str(given)
        return json.dumps(located(option, given))

    return f"{name}:" + ",".join(
        f"{option}={written(option, setting)}" for option, setting in options.items()
    )


def _accepted(kind: str, name: str, option: str) -> tuple[Any, ...] | None:
    """An option's types. An unknown one is reported when it is made, unless a flag replaces it."""
    if kind not in BASES:
        return None
    try:
        cls = registry.find((kind,), name).target
        return accepted_types(cls, option_fields(cls)[option.lower().replace("-", "_")])
    except (InputError, KeyError):
        return None


def _is_path(kind: str, name: str, option: str, beside: Path, text: str) -> bool:
    """Go by the option's type. One of plain text must look like a file's name, and be one."""
    accepted = _accepted(kind, name, option)
    if accepted is None:
        return kind in BASES and option.lower() == "file"
    if Path in accepted or option.lower() == "file":
        return not (text == "none" and type(None) in accepted)
    plain_text = (str in accepted or not accepted) and option.lower() != "label"
    return plain_text and any(mark in text for mark in "./") and os.path.isfile(beside)


def _joined(options: dict[str, Any]) -> str:
    return ",".join(f"{key}={json.dumps(str(value))}" for key, value in options.items())
