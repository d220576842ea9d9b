"""What a file's numbers mean: radius or diameter, the form of the density, and their units."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array
from sbrp_core._base.text import one_line
from sbrp_core._readers.spectra.assembly import Form
from sbrp_core._readers.spectra.edges import Centres, bin_limits
from sbrp_core._readers.spectra.series import Encoding, SeriesReader
from sbrp_core._readers.spectra.words import ROLES, Size, Words, read_words
from sbrp_core._readers.tables.heading import Unit, plain, read_unit

Stated = TypeVar("Stated")

_LOGARITHM = re.compile(r"(log[ _]?10|log|lg|ln)\s*(?:of\s+)?(?:\((.*)\)|(.*))")
_PER_MASS = re.compile(r"(?<![a-z])[kmu]?g(?:ram)?(?![a-z])")
_IN_COMMENTS = re.compile(  # that the values are not plain numbers per bin
    r"dn ?/? ?d ?(?:log|ln|[dr]p?\b)|\bd ?(?:log|ln) ?(?:10)? ?\(?[dr]|per (?:decade|octave|log)"
    r"|(?<!not )\bnormali[sz]"
    r"|(?:by|per|to) (?:the |its |their |unit |each )?(?:bin |channel )?width"
    r"|\bper (?:unit (?:size|diam|radius)|micro|um\b|mm\b|millimet)|/ ?[um]m\b|\b[um]m\^?-1"
    r"|divided by (?!.*volume)"
)
_TRANSFORMED = re.compile(  # or not the concentrations themselves
    r"\b(?:log ?10|log|ln|logarithms?)(?: of\b|\s*\(?\s*(?:d?n\b|dnd|conc|num))|\blogarithms\b"
    r"|\b(?:are|is|as|in) log ?10\b|(?<!not )cumulat"
    r"|(?:multipl\w+|divided?|scaled) by \d"
)
_STANDARD_AIR = re.compile(
    r"\bstp\b|\b(?:s|std ?)c[mc]\b|standard (?:temperature|conditions|cubic|lit)"
)


class Sizes(NamedTuple):
    """The sizes of the bins as a file gives them."""

    values: dict[str, Array]
    """By role: "lower", "upper", "centre" or "width". Empty if the file has none."""
    size: Size | None = None
    unit: str = ""


class Quantity(NamedTuple):
    """What a file says of its concentrations."""

    name: str
    unit: str
    comments: Sequence[str] = ()
    per_bin: bool | None = None
    """Whether a number per volume is per bin; None if a name such as N is enough to say so."""


def concentration_unit(text: str) -> Unit | None:
    """A unit per volume, or per volume and length, or the logarithm of one; None for any other."""
    if match := _LOGARITHM.fullmatch(plain(text)):
        text = match[2] or match[3] or ""
    unit = read_unit(text)
    if unit and unit.length == 3 and re.fullmatch(r"[cd]?m\^?3|cc|l", text):
        unit = read_unit(f"per {text}")  # as in "N_cm3"
    return unit if unit and unit.length in (-3, -4) and not unit.time else None


def why_not_a_number(name: str, unit: str) -> str | None:
    """Why values with this name and unit cannot be the drops in a bin, whatever the options."""
    known = concentration_unit(unit)
    kinds = read_words(name).kinds | (frozenset() if known else read_words(unit).kinds)
    if "cumulative" in kinds:
        return "is cumulative: take the differences from one size to the next"
    parsed = read_unit(unit)
    other_unit = _PER_MASS.search(plain(unit)) or (parsed and not known and parsed != Unit(1, 0))
    if "other" in kinds or other_unit or re.fullmatch(r"d?[mvswzq](?: ?\([dr]\))?", name.strip()):
        return "is another quantity: convert it to drops per volume of air"
    return None


def _overriding(given: Stated | None, stated: Stated | None, name: str) -> Stated | None:
    if given is not None and stated is not None and given != stated:
        warn(f"The option {name} contradicts the file's header, and was followed.")
    return stated if given is None else given


def _logarithm(unit: str) -> str | None:
    match = _LOGARITHM.fullmatch(plain(unit))
    return match and ("ln" if match[1] == "ln" else "log10")


def _line_with(pattern: re.Pattern[str], comments: Iterable[str]) -> str | None:
    return next((line for line in comments if pattern.search(plain(line).replace("_", " "))), None)


@attrs.frozen
class HeaderReader(SeriesReader):
    """A reader of files whose header should say what the numbers are; options fill its gaps."""

    probe: str | None = option(None, doc="which of several spectra: a part of its name")
    size: Size | None = option(None, doc="whether the sizes are radii or diameters")
    size_unit: str | None = option(None, doc="the unit of the sizes, such as um, mm or m")
    form: Form | None = option(None, doc="what the concentrations are; log is to base 10")
    unit: str | None = option(None, doc="the unit of the concentrations, such as cm-3 or m-3 mm-1")
    centres: Centres = option(
        "geometric", doc="which mean of its edges a bin's centre is, on a geometric grid"
    )
    edges: str | list[float] | None = option(
        None, doc="the edges of the bins, such as 2+3+4+6, if the header does not give them"
    )
    fill: float | None = option(None, doc="a fill value besides NaN, NA, -999 and the like")

    def _interpret(
        self, what: str, count: int, sizes: Sizes, quantity: Quantity
    ) -> tuple[Array, Array, Encoding]:
        """The radii that bound `count` bins and the meaning of their values, or one error."""
        faults = []
        try:
            if self.edges is not None:
                unit = sizes.unit if sizes.values and self.size_unit is None else ""
                sizes = Sizes(_given_edges(self.edges, count), sizes.size, unit)
            if not sizes.values:
                raise InputError(
                    f"{what} does not give the sizes of the {count} bins. Give their {count + 1} "
                    "edges, as in edges=2+3+4, with size=diameter or size=radius and size_unit=um."
                )
            size, scale = self._to_radius(sizes.size, sizes.unit, what)
        except InputError as error:
            faults.append(str(error))
            size, what = "diameter", "It also"
        try:
            encoding = self._encoding(quantity, size, what)
        except InputError as error:
            faults.append(str(error))
        if faults:
            raise InputError(" ".join(faults))
        if any(
            (np.diff(series) <= 0).any() for role, series in sizes.values.items() if role != "width"
        ):
            raise InputError("the sizes of its bins do not rise. Give them, as in edges=2+3+4.")
        radii = {role: values * scale for role, values in sizes.values.items()}
        return *bin_limits(radii, self.centres), encoding

    def _to_radius(self, size: Size | None, unit: str, what: str) -> tuple[Size, float]:
        """Which size the file has, and the factor from its numbers to radii in m."""
        size = _overriding(self.size, size, "size")
        stated, given = read_unit(unit), read_unit(str(self.size_unit or ""))
        if self.size_unit is not None and (not given or given[1:] != (1, 0)):
            raise InputError(f"size_unit cannot be {self.size_unit!r}. Give um, mm, cm or m.")
        length = _overriding(
            given, stated if stated and stated[1:] == (1, 0) else None, "size_unit"
        )
        if size and length:
            return size, length.scale / (2 if size == "diameter" else 1)
        gaps = [
            *["whether it is radius or diameter (give size=radius or size=diameter)"] * (not size),
            *["a known unit of length (give size_unit=um, mm or m)"] * (not length),
        ]
        raise InputError(f"{what} does not state {', nor '.join(gaps)}.")

    def _encoding(self, quantity: Quantity, size: Size | None, what: str) -> Encoding:
        """How the concentrations are written."""
        if reason := why_not_a_number(quantity.name, quantity.unit):
            if self.form is None or self.unit is None:
                raise InputError(f"{what} names no number of drops in a bin. It {reason}.")
            warn(f"The options form and unit were followed, though {what} {reason}.")
        words = read_words(quantity.name)
        given = concentration_unit(str(self.unit or ""))
        if self.unit is not None and not given:
            raise InputError(
                f"unit cannot be {self.unit!r}. Give a number per volume, such as cm-3, 1/L or "
                "m-3 mm-1."
            )
        stated = None if "factor" in words.kinds else concentration_unit(quantity.unit)
        if given and stated and given.length < stated.length:
            stated = None  # files often leave the length out of the unit of dN/dD
        unit = _overriding(given, stated, "unit")
        form = _overriding(self.form, words.form, "form")
        doubt = None if self.form else _doubt(words, quantity, unit)
        if not unit or doubt:
            raise InputError(_ask(what, words, doubt, has_unit=bool(unit)))
        form = form or (_density(quantity.name, size, what) if unit.length == -4 else "per-bin")
        if (unit.length == -4) != (form in ("dN/dD", "dN/dr")):
            fitting = "cm-3" if unit.length == -4 else "cm-3 um-1"
            raise InputError(
                f"{what} is {form}, which needs a unit like {fitting}, not "
                f"{self.unit or quantity.unit!r}. Give the right unit=... or form=..."
            )
        if "standard air" in words.kinds or _line_with(
            _STANDARD_AIR, [quantity.unit, *quantity.comments]
        ):
            warn(
                "The file speaks of standard temperature and pressure. Its concentrations were "
                "not converted to a volume of the ambient air."
            )
        logarithm = _logarithm(str(self.unit or "")) or _logarithm(quantity.unit) or words.logarithm
        return Encoding(form, unit.scale, logarithm, self.fill)


def _doubt(words: Words, quantity: Quantity, unit: Unit | None) -> str | None:
    """Why the form of the values cannot be taken from the file."""
    unknown = [word for word in words.unknown if len(word) > 1 or word in "mvswzq/"]
    if concentration_unit(quantity.unit) is None:  # so it may say more than a unit would
        in_unit = re.findall(r"[^\W\d_]{2,}", plain(quantity.unit))
        in_unit = in_unit[bool(_logarithm(quantity.unit)) :]
        unknown += [word for word in in_unit if not read_unit(word) and word != "per"]
    if unknown:
        return f"has words that are not understood ({one_line(', '.join(unknown[:5]))})"
    if words.kinds & {"total", *ROLES} and quantity.per_bin is None:
        return "may be a total or a limit of the concentrations"
    is_density = words.form or (unit and unit.length == -4)
    says_logarithm = words.logarithm or _logarithm(quantity.unit)
    comment = None if says_logarithm else _line_with(_TRANSFORMED, quantity.comments)
    if comment := comment or (None if is_density else _line_with(_IN_COMMENTS, quantity.comments)):
        return f"does not say what a comment does ({one_line(comment.strip()[:120])!r})"
    named = bool(words.kinds & {"number", "count", "harmless"})
    per_bin = named if quantity.per_bin is None else quantity.per_bin
    if is_density or "per bin" in words.kinds or (per_bin and "distribution" not in words.kinds):
        return None
    return "does not state whether its concentrations are per bin"


def _ask(what: str, words: Words, doubt: str | None, *, has_unit: bool) -> str:
    form = (
        f"{doubt}. Give form=per-bin, form=dN/dlogD, form=dN/dlnr or form=dN/dD, whichever they "
        "are; the last takes a unit like cm-3 um-1. Logarithms also need a unit like log10(cm-3), "
        "and anything else must be converted first."
    )
    unit = "does not state a known unit of number per volume. " + (
        "It has a factor: give the unit=... that includes it, such as 1e3 m-3 for thousands."
        if "factor" in words.kinds
        else "If the values are concentrations, give theirs, such as unit=cm-3, unit=1/L or "
        "unit=m-3 mm-1; counts must first be divided by the volume sampled."
    )
    return f"{what} " + " It ".join([unit] * (not has_unit) + [form] * bool(doubt))


def _density(name: str, size: Size | None, what: str) -> Form:
    """The form of a number per volume and length."""
    variable = re.fullmatch(r"\W*(?:l\w+\W*)?[nf][\W_]*([dr])p?\W*", plain(name))
    letter = variable[1] if variable else size and size[0]
    if not letter:
        raise InputError(
            f"{what} could be per radius or per diameter, since the table has both. Give "
            "form=dN/dr or form=dN/dD."
        )
    return "dN/dD" if letter == "d" else "dN/dr"


def _given_edges(given: str | list[float], count: int) -> dict[str, Array]:
    try:
        cells = re.split(r"(?<![eE])[+,;\s]+", given.strip()) if isinstance(given, str) else given
        if any(hasattr(part, "units") for part in (cells, *cells)):
            raise TypeError
        edges = np.array(cells, dtype=float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.shape != (count + 1,):
        raise InputError(
            f"edges must be {count + 1} plain numbers for {count} bins, as in edges=2+3+4, with "
            "their unit in size_unit."
        )
    return {"lower": edges[:-1], "upper": edges[1:]}
