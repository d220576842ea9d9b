"""Versioned JSON files, for any closure. Reading one runs no code."""

import contextlib
import json
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.files import migrated, read_text, replacing

Content = TypeVar("Content")

_MOST_CHARACTERS = 1_000_000  # about a hundred times a real file
_LARGEST = 100.0  # for any fitted number; real ones stay below about 10
_ROW = re.compile(r"\[\n[-+.,\de\s]+\]")


@final
@attrs.frozen
class Document:
    """A file's content. Its entries, named by paths such as "range.nu", are checked when read."""

    data: dict[str, Any]

    def entry(self, place: str, kind: Any = object) -> Any:
        """An entry of this type."""
        value: Any = self.data
        for key in place.split("."):
            if not isinstance(value, dict) or key not in value:
                raise sbrp.InputError(f"it has no {place!r:.60}.")
            value = value[key]
        if not isinstance(value, kind) or isinstance(value, bool):
            raise sbrp.InputError(f"{place!r:.60} cannot be {value!r:.40}.")
        return value

    def numbers(
        self,
        place: str,
        shape: tuple[int, ...] = (),
        lowest: float = -_LARGEST,
        highest: float = _LARGEST,
    ) -> sbrp.Array:
        """An array of this shape, finite and within these bounds."""
        values = [self.entry(place)]
        for length in shape:
            if not all(isinstance(row, list) and len(row) == length for row in values):
                raise sbrp.InputError(f"{place!r} must hold {' × '.join(map(str, shape))} numbers.")
            values = [value for row in values for value in row]
        for value in values:
            if not is_number(value, lowest, highest):
                raise sbrp.InputError(
                    f"{place!r:.60} holds {value!r:.40}, not a number from {lowest:g} to "
                    f"{highest:g}."
                )
        return np.array(values, dtype=float).reshape(shape)


def is_number(value: Any, lowest: float, highest: float) -> bool:
    """Whether a JSON value is a finite number within these bounds."""
    return type(value) in (int, float) and lowest <= value <= highest and value != math.inf


@final
@attrs.frozen
class FileFormat:
    """One kind of closure's file."""

    name: str
    migrations: tuple[Callable[[Document], Document], ...] = ()
    """The first takes version 1 to version 2, and so on. Add one for each change."""

    @property
    def version(self) -> int:
        return 1 + len(self.migrations)

    def text(self, content: dict[str, Any]) -> str:
        """The file's text, with each row of numbers on one line."""
        data = {"format": self.name, "format_version": self.version, **content}
        text = json.dumps(data, indent=2, allow_nan=False, default=np.ndarray.tolist)
        return _ROW.sub(lambda row: json.dumps(json.loads(row[0])), text) + "\n"

    def write(self, path: str | os.PathLike[str], content: dict[str, Any]) -> None:
        with replacing(path) as draft:
            draft.write_text(self.text(content), "ascii")

    def read(self, path: str | os.PathLike[str], build: Callable[[Document], Content]) -> Content:
        """What `build` makes of a file of this or any earlier version."""
        return self.parse(read_text(path), path, build)

    def parse(
        self, text: str, path: str | os.PathLike[str], build: Callable[[Document], Content]
    ) -> Content:
        """The same for a file's text. Errors name the `path`."""
        with _naming(path):
            document = self._parse(text)
            version = document.entry("format_version", int | float)
        steps = [_naming(path)(step) for step in self.migrations]
        document = migrated(document, version, steps, Path(path))
        with _naming(path):
            return build(document)

    def _parse(self, text: str) -> Document:
        if len(text) > _MOST_CHARACTERS:
            raise sbrp.InputError("it is far too large to be a closure.")
        try:
            data = json.loads(text, object_pairs_hook=_without_repeats)
        except sbrp.InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise sbrp.InputError(f"it is not valid JSON ({error!s:.80}).") from None
        if not isinstance(data, dict) or data.get("format") != self.name:
            raise sbrp.InputError(f'it is not a closure, which has "format": "{self.name}".')
        return Document(data)


@contextlib.contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except sbrp.InputError as error:
        raise sbrp.InputError(
            f"Cannot read {os.fspath(path)}: {error} Make it again with `sbrp calibrate`."
        ) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise sbrp.InputError(f"it gives {key!r:.40} twice.")
        table[key] = value
    return table
