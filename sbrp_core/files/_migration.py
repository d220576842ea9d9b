"""Bringing a stored file's content up to the format of today."""

from collections.abc import Callable, Sequence
from numbers import Integral
from pathlib import Path
from typing import TypeVar

from sbrp_core._base.errors import InputError

Content = TypeVar("Content")


def migrated(
    content: Content, version: object, steps: Sequence[Callable[[Content], Content]], path: Path
) -> Content:
    """The content in the newest format. The first step takes version 1 to 2, and so on."""
    newest = len(steps) + 1
    if isinstance(version, float) and version.is_integer():
        version = int(version)
    if not isinstance(version, Integral) or int(version) < 1:
        raise InputError(
            f"{path} gives {version!r:.40} as its format version, which must be a whole number "
            f"from 1 to {newest}. Correct it, or restore the file."
        )
    if int(version) > newest:
        raise InputError(
            f"{path} has format version {version}, and this sbrp reads up to {newest}. "
            "Upgrade sbrp."
        )
    for step in steps[int(version) - 1 :]:
        content = step(content)
    return content
