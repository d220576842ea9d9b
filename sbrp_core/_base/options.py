"""Options: the attrs fields of a plugin, with their units, bounds and conversion from text."""

import dataclasses
import enum
import functools
import inspect
import os
import types
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeVar

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, suggest
from sbrp_core._base.quantities import strip_unit
from sbrp_core._base.units import as_number

Configured = TypeVar("Configured")

_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def option(
    default: Any = attrs.NOTHING,
    *,
    unit: str = "",
    doc: str = "",
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    kw_only: bool | None = None,
) -> Any:
    """An attrs field with an SI unit, a line of help and bounds.

    It accepts numbers, Pint quantities and text such as ``"400 cm2/s3"``. Annotate the field with
    ``Literal[...]`` to offer a choice. A plain field is an option too, without unit or bounds.
    """
    bounds = {"above": above, "at_least": at_least, "at_most": at_most}
    return attrs.field(
        default=default,
        kw_only=kw_only,
        metadata={"unit": unit, "doc": doc, "bounds": bounds},
        converter=attrs.Converter(_convert_field, takes_self=True, takes_field=True),
    )


def _convert_field(value: Any, instance: object, field: Any) -> Any:
    return _convert(value, type(instance), field)


def option_fields(cls: type) -> Mapping[str, "attrs.Attribute[Any]"]:
    """The options of a class by the names that its constructor takes."""
    return _fields_of(next(parent for parent in cls.__mro__ if "__init__" in vars(parent)))


@functools.lru_cache(maxsize=256)
def _fields_of(owner: type) -> Mapping[str, "attrs.Attribute[Any]"]:
    if "__dataclass_fields__" in vars(owner):
        owner = _as_attrs(owner)
    fields = attrs.fields(owner) if "__attrs_attrs__" in vars(owner) else ()
    ordered = sorted(fields, key=lambda field: "only_if_set" in field.metadata)
    return {str(field.alias): field for field in ordered if field.init}


@functools.lru_cache(maxsize=256)
def _as_attrs(dataclass: Any) -> type:
    def default(field: Any) -> Any:
        if field.default_factory is not dataclasses.MISSING:
            return attrs.Factory(field.default_factory)
        return attrs.NOTHING if field.default is dataclasses.MISSING else field.default

    fields = {
        field.name: attrs.field(default=default(field), init=field.init, alias=field.name)
        for field in dataclasses.fields(dataclass)
    }
    return attrs.make_class(dataclass.__name__, fields, kw_only=True)


@functools.lru_cache(maxsize=256)
def _annotations(cls: type) -> dict[str, Any]:
    try:
        return typing.get_type_hints(cls)
    except NameError:  # an annotation names something imported only for type checkers
        return {}


def accepted_types(cls: type, field: "attrs.Attribute[Any]") -> tuple[Any, ...]:
    """The members of a field's union type, or its one type."""
    annotation = _annotations(cls).get(field.name, field.type)
    if annotation is None or isinstance(annotation, str):
        return () if field.default is None else (type(field.default),)
    union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if union else (annotation,)


def _choose(value: Any, name: str, choices: Sequence[Any]) -> Any:
    by_text = {str(choice).lower(): choice for choice in choices}
    if str(value).lower() not in by_text:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), by_text)}")
    return by_text[str(value).lower()]


def _convert(value: Any, cls: type, field: "attrs.Attribute[Any]") -> Any:
    name, accepted = str(field.alias), accepted_types(cls, field)
    if isinstance(value, float) and value == field.default:  # which may be infinite
        return value
    if type(None) in accepted and (value is None or (isinstance(value, str) and value == "none")):
        return None
    kinds = [kind for kind in accepted if kind is not type(None)]
    if Path in kinds:
        if not isinstance(value, str | os.PathLike):
            raise InputError(f"{name} must be the path of a file, not {value!r:.60}.")
        return Path(value)
    if len(kinds) != 1:
        return value
    kind = kinds[0]
    if typing.get_origin(kind) is Literal:
        return _choose(value, name, typing.get_args(kind))
    origin = typing.get_origin(kind) or kind
    if isinstance(kind, type) and issubclass(kind, enum.Enum):
        members = list(kind.__members__)
        return value if isinstance(value, kind) else kind[_choose(value, name, members)]
    if origin in (tuple, list, np.ndarray):
        if isinstance(value, str):
            raise InputError(f"{name} takes several values, not text. Set it from Python.")
        if unit := field.metadata.get("unit"):
            value = strip_unit(value, name, unit)
        return np.asarray(value) if origin is np.ndarray else origin(value)
    if kind is bool:
        return _BOOLEANS[_choose(value, name, list(_BOOLEANS))]
    if kind is int and isinstance(value, str) and value.isdecimal() and len(value) < 40:
        value = int(value)
    if kind in (int, float):
        unit, bounds = field.metadata.get("unit", ""), field.metadata.get("bounds", {})
        number = as_number(value, name, unit, **bounds)
        if kind is float:
            return number
        if not number.is_integer():
            raise InputError(f"{name} must be a whole number, not {number:g}.")
        # A float would drop the last digits of a long seed.
        return int(value) if isinstance(value, int | np.integer) else int(number)
    return value


def _field(cls: type, name: str, key: str) -> "attrs.Attribute[Any]":
    fields = option_fields(cls)
    field = fields.get(key.replace("-", "_")) or fields.get(key.replace("-", "_").lower())
    if field is None:
        raise InputError(f"{name!r} has no option {key!r}. {suggest(key, fields)}")
    return field


def options_from_run(cls: Any, name: str, run: object, given: Mapping[str, Any]) -> dict[str, Any]:
    """What a scheme's `options_from` returns. If it takes `given`, it gets those, converted."""
    arguments = {}
    if "given" in inspect.signature(cls.options_from).parameters:
        fields = ((_field(cls, name, key), value) for key, value in given.items())
        arguments["given"] = {field.alias: _convert(value, cls, field) for field, value in fields}
    return dict(cls.options_from(run, **arguments))


def configure(cls: type[Configured], name: str, options: Mapping[str, Any]) -> Configured:
    """Make a `cls` from options that may be text, naming any that is unknown or missing."""
    fields = option_fields(cls)
    values = {}
    for key, value in options.items():
        field = _field(cls, name, key)
        values[str(field.alias)] = value if field.converter else _convert(value, cls, field)
    for key, field in fields.items():
        if field.default is attrs.NOTHING and key not in values:
            raise InputError(f"{name!r} needs the option {key!r}. Give it as {name}:{key}=VALUE.")
    try:
        return cls(**values)
    except InputError:
        raise
    except (ValueError, TypeError) as error:  # the plugin's own constructor or validators
        raise InputError(f"{name!r}: {error.args[0] if error.args else error}") from error


def options_of(plugin: object) -> dict[str, tuple[Any, str]]:
    """Each option's value and its SI unit, by name."""
    return {
        name: (getattr(plugin, field.name), field.metadata.get("unit", ""))
        for name, field in option_fields(type(plugin)).items()
        # A later option of a base class stays out of the records of those who do not use it.
        if not (field.metadata.get("only_if_set") and getattr(plugin, field.name) is None)
    }


def changed_options(instance: object) -> dict[str, Any]:
    """The options of an instance that differ from their defaults."""
    changed = {}
    for name, field in option_fields(type(instance)).items():
        value = getattr(instance, field.name)
        if isinstance(value, np.ndarray) or value != field.default:
            changed[name] = value
    return changed
