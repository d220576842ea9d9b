"""Tables for people: as text that fits the terminal, and as HTML."""

import abc
import html
import itertools
import math
import os
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from sbrp_core._base.text import one_line, printable

_GAP = "  "
_NARROWEST = 12  # characters to which a column of text is wrapped


class Tabular(abc.ABC):
    """A base for results that print as tables: as text from `print`, and as HTML in a notebook."""

    __slots__ = ()

    @abc.abstractmethod
    def paragraphs(self) -> Sequence[str | Sequence[Sequence[str]]]:
        """What to show, in order. Each is text, or the rows of a table with its header first."""

    def __str__(self) -> str:
        width = terminal_width()
        return "\n\n".join(
            _wrapped(part, width)
            if isinstance(part, str)
            else text_table(part[0], part[1:], _text_columns(part), width)
            for part in self.paragraphs()
            if part
        )

    def _repr_mimebundle_(self, *_: Any, **__: Any) -> dict[str, str]:
        return {"text/plain": str(self)}  # or IPython would show the one line of `repr`

    def _repr_html_(self) -> str:
        parts = (
            f"<p>{_escaped(part)}</p>" if isinstance(part, str) else _html_table(part)
            for part in self.paragraphs()
            if part
        )
        # The classes keep Jupyter and Sphinx from reading dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def terminal_width() -> float:
    """The columns of standard output; no limit in a pipe or a notebook, unless COLUMNS sets one."""
    limited = "COLUMNS" in os.environ or (sys.stdout is not None and sys.stdout.isatty())
    return shutil.get_terminal_size().columns if limited else math.inf


def shown(value: float, style: str) -> str:
    """A number in this format; a dash if it is undefined, as an onset that never came is."""
    return "-" if math.isnan(value) else format(value, style)


def _wrapped(text: str, width: float) -> str:
    """Words stay whole, so that a scheme with its options can be copied."""
    return "\n".join(
        textwrap.fill(
            line, int(width), subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        if len(line) > width
        else line
        for line in printable(text).split("\n")
    )


def _text_columns(rows: Sequence[Sequence[str]]) -> int:
    """How many of the first columns hold words rather than numbers."""
    wordy = (any(cell[:1].isalpha() for cell in column) for column in zip(*rows[1:], strict=True))
    return len(list(itertools.takewhile(bool, wordy)))


def _escaped(text: str) -> str:
    return html.escape(printable(text)).replace("\n", "<br>")


def _html_table(rows: Sequence[Sequence[str]]) -> str:
    left = _text_columns(rows)

    def line(row: Sequence[str], tag: str) -> str:
        cells = (
            f'<{tag} style="text-align: {"left" if column < left else "right"}">'
            f"{_escaped(cell)}</{tag}>"
            for column, cell in enumerate(row)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"


def text_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1, width: float = math.inf
) -> str:
    """Aligned columns, of which the first `left` are set flush left. Nothing is cut short.

    To fit `width`, those columns are wrapped; failing that, the table continues below itself, and
    each part repeats the first column.
    """
    cells = [[one_line(cell) for cell in row] for row in (header, *rows)]
    natural = [max(map(len, column)) for column in zip(*cells, strict=True)]

    def excess(widths: Iterable[int]) -> float:
        return sum(each + len(_GAP) for each in widths) - len(_GAP) - width

    def wrapped(columns: list[int]) -> dict[int, int]:
        widths = {column: natural[column] for column in columns}
        while excess(widths.values()) > 0:
            widest = max((at for at in widths if at < left), key=widths.__getitem__, default=None)
            if widest is None or widths[widest] <= _NARROWEST:
                break
            widths[widest] -= 1
        return widths

    parts = [[0]]
    for column in range(1, len(natural)):
        if len(parts[-1]) > 1 and excess(wrapped([*parts[-1], column]).values()) > 0:
            parts.append([0])
        parts[-1].append(column)
    return "\n\n".join(_aligned(cells, wrapped(part), left) for part in parts)


def _aligned(cells: list[list[str]], widths: dict[int, int], left: int) -> str:
    rule = ["-" * widths.get(column, 0) for column in range(len(cells[0]))]
    lines = []
    for row in (cells[0], rule, *cells[1:]):
        folded = [
            textwrap.wrap(row[column], width) if len(row[column]) > width else [row[column]]
            for column, width in widths.items()
        ]
        for line in itertools.zip_longest(*folded, fillvalue=""):
            padded = (
                text.ljust(width) if column < left else text.rjust(width)
                for text, (column, width) in zip(line, widths.items(), strict=True)
            )
            lines.append(_GAP.join(padded).rstrip())
    return "\n".join(lines)
