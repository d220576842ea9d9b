"""A column's heading, taken apart into its name and its unit."""

import math
import re
import unicodedata
from typing import NamedTuple, final

import attrs

from sbrp_core._base.errors import InputError
from sbrp_core._base.quantities import split_unit
from sbrp_core._base.text import one_line


class Unit(NamedTuple):
    """A unit as its size in SI and its powers of length and time."""

    scale: float
    length: int
    time: int = 0


# Not left to Pint, which finds a unit in most headings ("D", "N", "min") and minds the case.
_METRE = "m(?:et(?:er|re)s?)"
_UNITS = {
    f"nm|nano{_METRE}": Unit(1e-9, 1),
    f"um|mum|microns?|micro{_METRE}": Unit(1e-6, 1),
    f"mm|milli{_METRE}": Unit(1e-3, 1),
    f"cm|centi{_METRE}": Unit(1e-2, 1),
    "dm": Unit(0.1, 1),
    f"m|{_METRE}": Unit(1, 1),
    "l|lit(?:er|re)s?": Unit(1e-3, 3),
    "cc|ccm|ml": Unit(1e-6, 3),
    "s|sec|seconds?": Unit(1, 0, 1),
    "%|percent": Unit(0.01, 0),
}
_SCALED_NAME = re.compile(
    r"(?<![a-z])[x×*]\s*1[0e][\d^+-]*|/\s*\d+|\b(?:10\s*\^|1e)[-+]?\d+|thousand|million"
)
_PER_LENGTH = re.compile(r"(?:/|\bper[\s_])\s*([numc]?m|microns?)\b")
_BRACKETS = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\]|\{([^{}]*)\}")
_PART_OF_NAME = re.compile(r"[dr][a-z]?|min|max|lower|upper|mid\w*|cent\w*|radius|diameter")
_SPELLINGS = {"âμ": "u", "î1⁄4": "u", "â3": "3", "μ": "u", "−": "-", "–": "-", "**": "^", "$": ""}
_LONGEST_HEADING = 300


def plain(text: str) -> str:
    """Lower-case text with superscripts, Greek mu and LaTeX spelt in ASCII."""
    text = unicodedata.normalize("NFKC", text).lower()
    for fancy, simple in _SPELLINGS.items():
        text = text.replace(fancy, simple)
    return re.sub(r"\^[{(]([-+]?\d+)[})]", r"^\1", re.sub(r"\\mu\s*", "u", text)).strip()


def read_unit(text: str) -> Unit | None:
    """The unit of length, volume or time in "µm", "#/cc", "1/(m^3-mm)"; None for other text."""
    bare = plain(text).replace("_", " ").strip().removeprefix("in ")
    parts = split_unit(bare) if bare else None
    if parts is None:
        return None
    scale, length, time = parts[0], 0, 0
    for name, power in parts[1]:
        known = next((unit for names, unit in _UNITS.items() if re.fullmatch(names, name)), None)
        if known is None:
            return None
        scale *= known.scale**power
        length, time = length + known.length * power, time + known.time * power
    return Unit(scale, length, time) if 0 < scale < math.inf else None


def split_heading(text: str) -> tuple[str, str]:
    """A heading's name, with its symbols, and its unit; both in lower case."""
    text = plain(text[:_LONGEST_HEADING])
    if mangled := re.fullmatch(r"([\w.]+?)\.\.([a-z][\w.]*)\.", text):  # R's for "N (cm-3)"
        text = f"{mangled[1]} ({re.sub(r'[.](?=[0-9])', '-', mangled[2]).replace('.', ' ')})"
    name, unit = _find_unit(text)
    if unit and (divisor := _PER_LENGTH.search(name)):  # as in "N per um (cm-3)"
        name, unit = name.replace(divisor[0], " "), f"{unit} /{divisor[1]}"
    # "N ×1000 (m-3)" is written for thousands and for thousandths, so its unit is unknown.
    if unit and (scaled := _SCALED_NAME.search(name)):
        unit = f"{unit} {scaled[0]}"
    return name, unit


def _find_unit(text: str) -> tuple[str, str]:
    groups = [(match, match[match.lastindex or 0].strip()) for match in _BRACKETS.finditer(text)]
    for match, inside in reversed(groups):
        if read_unit(inside) and not text[: match.start()].rstrip().endswith("1/"):
            return f"{text[: match.start()]} {text[match.end() :]}", inside
    for gap in re.finditer(r"[\s_,:]+(?:/\s+)?|(?=[/#])", text):
        name, ending = text[: gap.start()], text[gap.end() :]
        # In "radius_1_um" the digit belongs to the name.
        if name and read_unit(ending) and not re.match(r"1[\s_]+(?!per|/)[a-z]+$", ending):
            over_length = ending.startswith("/") and read_unit(ending[1:])
            if over_length and over_length.length == 1:  # "D/µm" is a diameter in µm
                return name, ending[1:]
            return name, ending
    for match, inside in reversed(groups):
        if inside and not _PART_OF_NAME.fullmatch(inside):
            return f"{text[: match.start()]} {text[match.end() :]}", inside
    return text, ""


@final
@attrs.frozen
class Heading:
    """What a heading such as ``Radius [µm]``, ``kernel_m3_per_s`` or ``D/mm`` says."""

    text: str
    """The heading as it was written."""
    name: str = attrs.field(init=False)
    """The rest without the unit, as lower-case words with one space between them."""
    unit: str = attrs.field(init=False)
    """The unit in lower case; empty if there is none."""

    def __attrs_post_init__(self) -> None:
        name, unit = split_heading(self.text)
        object.__setattr__(self, "name", " ".join(re.findall(r"[^\W_]+", name)))
        object.__setattr__(self, "unit", unit)

    def scale(self, unit: str) -> float:
        """The factor that takes the column's numbers to `unit`, such as "m", "m3/s" or "1"."""
        own, wanted = read_unit(self.unit), read_unit(unit)
        if not own or not wanted or own[1:] != wanted[1:]:
            raise InputError(
                f"{self} needs a unit that converts to {unit}, and has "
                f"{repr(self.unit) if self.unit else 'none'}."
            )
        return own.scale / wanted.scale

    def __str__(self) -> str:
        return f"'{one_line(self.text[:80])}'"
