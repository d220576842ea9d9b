"""What a plugin or spectrum holds, and the objects that it is made of."""

from collections.abc import Iterable, Iterator
from typing import Any

import attrs

from sbrp_core._base.options import option_fields, options_of
from sbrp_core._base.plugin import Plugin
from sbrp_core._spectra.spectrum import Spectrum


def held_values(thing: object) -> dict[str, Any]:
    """Its options, and whatever else a plain class holds, which then bars making it by name."""
    options = {key: value for key, (value, _) in options_of(thing).items()}
    held = {} if options else getattr(thing, "__dict__", {})
    known = option_fields(type(thing))
    return options | {key: held[key] for key in held if key[0] != "_" and key not in known}


def has_options(value: object) -> bool:
    return isinstance(value, Plugin | Spectrum) or attrs.has(type(value))


def with_components(things: Iterable[object]) -> Iterator[object]:
    """Each object, followed by those among its options, at any depth."""
    for thing in things:
        yield thing
        yield from with_components(filter(has_options, held_values(thing).values()))
