"""Which columns of a table hold the sizes and the concentrations, judged by their headings."""

import re
from collections.abc import Sequence

from sbrp_core._model.errors import InputError
from sbrp_core._readers.spectra.meaning import Size, concentration_unit, stated_form
from sbrp_core._readers.tables.heading import Heading, read_unit

_SIZES: dict[Size, str] = {
    "radius": "radius|radii|rad|rayon|rp|r",
    "diameter": "diameters?|diam[eè]tre|durchmesser|diam|dia|deq|dp|d",
}
_ROLES = {
    "width": "widths?|delta|δ|spread|step|d(?=[dr]p?$)",
    "lower": "minimum|min|lower|low|lo|left|start|from|bottom|lb",
    "upper": "maximum|max|upper|up|high|hi|right|end|stop|to|top|ub",
    "centre": "cent(?:er|re)s?|central|ctr|midpoints?|middle|mid|mean|c",
    "edge": "edges?|boundary|boundaries|bounds?|limits?",
}
_FILLERS = "sizes?|bins?|class|channel|drop(?:let)?s?|particle|point|of|equivalent|geometric"
_TERMS = [*_ROLES.items(), *_SIZES.items(), ("filler", _FILLERS)]
_TERM = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _TERMS))
_CONCENTRATION = re.compile(r"\b(?:d?n[cdr]?|c|conc\w*|num\w*|density|dsd|psd)\b")
_CUMULATIVE = re.compile(r"[<>≤≥]|(?<![a-z])(?:than|above|below|exceeding)(?![a-z])", re.IGNORECASE)
_SOMETHING_ELSE = re.compile(
    r"\b(?:err\w*|std\w*|sd|sigma|unc\w*|dev\w*|cum\w*|log\d*|ln|d[vmsa] ?d\w*|mass|volume|lwc"
    r"|water|(?:bin|class|channel|row|sample) (?:n|num\w*)$)\b"
)


def terms(name: str) -> set[str]:
    """The kinds of word in a name, which may be run together as in "dmin"; "other" if unknown."""
    found = set()
    for word in name.split():
        parts = list(_TERM.finditer(word))
        known = sum(len(part[0]) for part in parts) == len(word) and word not in ("cd", "rr", "dc")
        found |= {str(part.lastgroup) for part in parts} if known else {"other"}
    return found


def stated_size(name: str) -> Size | None:
    """Radius or diameter, if a name says one and not the other."""
    sizes = [size for size in _SIZES if size in terms(name)]
    return sizes[0] if len(sizes) == 1 else None


def role(name: str) -> str:
    """Which size of its bin a name stands for: a key of the table of roles."""
    return next((role for role in _ROLES if role in terms(name)), "centre")


def _standing(heading: Heading) -> int:
    """How surely a column holds sizes; zero if it does not."""
    unit, words = read_unit(heading.unit), terms(heading.name)
    is_length = unit is not None and unit[1:] == (1, 0)
    sizing = bool(words - {"filler", "other"}) or "size" in heading.name
    if re.search(r"\bd?(?:log|lg|ln)", heading.name):
        return 0
    if is_length:
        return 5 if words and "other" not in words else 4 if sizing else 1
    if unit or not sizing or stated_form(heading.name) or heading.name == "c":
        return 0
    if "other" not in words:
        return 3
    return 2 if re.search("radius|diam", heading.name) else 0


def size_columns(headings: Sequence[Heading]) -> dict[str, int]:
    """The column for each of "lower", "upper", "centre", "width" and "edge" that the table has."""
    standings = [_standing(heading) for heading in headings]
    best = max(standings)
    # In "d_min, d_max (um)" one unit serves both.
    chosen = [
        at
        for at, standing in enumerate(standings)
        if standing == best > 0 or (standing == 3 and role(headings[at].name) in ("lower", "upper"))
    ]
    sizes = [size for at in chosen if (size := stated_size(headings[at].name))]
    columns: dict[str, int] = {}
    for at in chosen:
        name = headings[at].name
        if sizes and stated_size(name) not in (None, sizes[0]):
            continue  # the table gives its sizes both ways
        first = columns.setdefault(role(name), at)
        if headings[first].name != name or (first != at and headings[first] == headings[at]):
            raise InputError(
                f"both {headings[first]} and {headings[at]} could be the size of the bin. Say "
                "what each column is, as in columns=lower+upper+skip+value."
            )
    return columns


def value_columns(headings: Sequence[Heading], sizes: Sequence[int]) -> list[int]:
    """The columns that may hold the number of drops."""
    rest = [at for at, heading in enumerate(headings) if at not in sizes]
    likely = [
        at
        for at in rest
        if not _SOMETHING_ELSE.search(re.sub(r"d (?:log|ln)", "dlog", headings[at].name))
        and not _CUMULATIVE.search(headings[at].text)
    ]
    with_unit = [at for at in likely if concentration_unit(headings[at].unit)]
    named = [
        at
        for at in likely
        if stated_form(headings[at].name) or _CONCENTRATION.search(headings[at].name)
    ]
    return with_unit or named or (likely if len(rest) == 1 else [])
