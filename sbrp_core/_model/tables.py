"""Tables for people: as text that fits the terminal, and as HTML."""

import itertools
import math
import textwrap
from collections.abc import Iterable, Sequence

from sbrp_core._model.text import one_line

_GAP = "  "
_NARROWEST = 12  # characters to which a column of text is wrapped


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
            widest = max((it for it in widths if it < left), key=widths.__getitem__, default=None)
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
