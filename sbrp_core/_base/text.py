"""Users' text, made safe to show and to tell apart."""

import collections
from collections.abc import Iterable, Iterator


def one_line(text: object) -> str:
    """The text with control characters spelt out, so that it cannot drive a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def printable(text: object) -> str:
    """The same, but with its line breaks."""
    return "\n".join(map(one_line, str(text).split("\n")))


def distinct(labels: Iterable[str]) -> Iterator[str]:
    """The labels, with each repeat numbered."""
    seen = collections.Counter[str]()
    for label in labels:
        seen[label] += 1
        yield label if seen[label] == 1 else f"{label} #{seen[label]}"
