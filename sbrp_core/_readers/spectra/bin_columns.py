"""Files with one bin a column: which columns are bins, and the sizes in their names."""

import collections
import itertools
import re
from collections.abc import Sequence

import numpy as np

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.quantities import Array
from sbrp_core._base.text import one_line
from sbrp_core._readers.spectra.conventions import Sizes
from sbrp_core._readers.spectra.words import Size, probes, read_words
from sbrp_core._readers.tables.heading import plain, read_unit

_NUMBER = r"(?<![\d.])(?:\d{1,9}(?:\.\d{1,20})?|\.\d{1,20})(?:e[-+]?\d\d?)?(?!\.?\d)"
_LENGTH = (
    r"(?<![a-z/])(?<!per )(?:[unmc]?m|microns?|(?:micro|milli|nano)met(?:er|re)s?)"
    r"(?![a-z]|\^?-?\d\b)"
)
_UNIT = rf"(?: ?{_LENGTH})?"
_RANGE = re.compile(
    rf"(?P<lower>{_NUMBER}){_UNIT} ?(?:-|—|(?:up )?to|and|\.\.|[,;]| "
    r"|[<≤]=? ?(?P<name>[a-z ]+?) ?[<≤]=?)"
    rf" ?(?P<upper>{_NUMBER}){_UNIT}(?! ?(?:-|to) ?\d)"
)
_ABOVE = re.compile(
    rf"(?:[>≥]=?|\b(?:gt|over|above|(?:larger|greater) than)) ?({_NUMBER}){_UNIT}"
    rf"|({_NUMBER}){_UNIT} ?(?:\+|plus|and (?:above|larger|up)){_UNIT}"
)
_BELOW = re.compile(rf"(?:[<≤]=?|\b(?:lt|under|below|(?:smaller|less) than)) ?({_NUMBER}){_UNIT}")
_SINGLE = re.compile(rf"({_NUMBER}) ?{_LENGTH}")
_LIST = re.compile(  # with the unit or a remark that may follow
    rf"(?P<numbers>{_NUMBER}(?:[,; \t]+{_NUMBER})+)"
    rf"(?P<after>(?: ?[\])])?{_UNIT}(?: ?\([\w ]+\))?(?: (?:for|of) (?:the )?\w+)?)"
)
_DIGITS = re.compile(r"([12]d-?[csp])|[\W_]*\d+(?:[.p,]\d+)?(?:e[-+]?\d+)?", re.IGNORECASE)
_NOT_IN_STEM = re.compile(r"[\W_]+|(?<![a-z])(?:to|gt|lt|over|above|under|below|plus)(?![a-z])")
_LIST_WORDS = {"follows", "following", "given", "used", "listed", "these", "this", "file", "its"}


def numbered_series(names: Sequence[str]) -> dict[str, list[int]]:
    """The places of the names that differ only in their numbers, by what they share."""
    groups = collections.defaultdict(list)
    stems: dict[tuple[str, ...], str] = {}
    for at, name in enumerate(names):
        stem = _DIGITS.sub(lambda match: match[1] or "", name)
        if stem != name:
            # CDP1_Bin01 and CDP2_Bin01 are two probes, where CDP1 and CDP2 are two bins.
            own = probes(name) if len(re.findall(r"\d+", name)) > 1 else []
            key = (
                _NOT_IN_STEM.sub("", stem.lower()),
                *(probe for probe in own if "bin" in stem.lower()),
            )
            groups[key].append(at)
            stems.setdefault(key, stem)
    shared = collections.Counter(stems.values())
    return {
        stems[key] if shared[stems[key]] == 1 else " ".join([stems[key], *key[1:]]): sorted(
            group, key=lambda at: size_order(names[at])
        )
        for key, group in groups.items()
        if len(group) > 1
    }


def size_order(name: str) -> list[float]:
    """A key that sorts the names of bins by their numbers."""
    numbers = [float(number) for number in re.findall(_NUMBER, _tidy(name))]
    return [0.0, *numbers] if _BELOW.match(_tidy(name)) else numbers


def pick_probe(names: Sequence[str], probe: object) -> str:
    """The name that `probe` is, or is a part of. By default the only one, or a droplet probe."""
    choices = one_line(", ".join(names[:30]))
    if probe is None:
        droplet_probes = [name for name in names if "cdp" in name.lower()]
        if len(names) == 1:
            return names[0]
        if len(droplet_probes) != 1:
            raise InputError(f"it holds several probes. Give probe=... as one of {choices}.")
        chosen = one_line(droplet_probes[0])
        warn(f"The file holds several probes ({choices}), and {chosen} was read. Give probe=...")
        return droplet_probes[0]
    wanted = str(probe).lower()
    matches = [name for name in names if name.lower() == wanted] or [
        name for name in names if wanted in name.lower()
    ]
    if len(matches) != 1:
        raise InputError(f"probe={probe!r} does not name one probe. Choose from: {choices}.")
    return matches[0]


def _tidy(text: str) -> str:
    text = plain(text[:300]).replace("_", " ")
    bracketed = re.search(r"[(\[]\s*\d+,\d+\s*[)\]]", text)
    return re.sub(r"(?<=\d)p(?=\d)" if bracketed else r"(?<=\d)[p,](?=\d)", ".", text)


def sizes_in_names(names: Sequence[str]) -> tuple[Sizes, str]:
    """The sizes in one text for each bin, such as "2 to 3 um", and the words that are left."""
    texts = [_tidy(name) for name in names]
    values, rest = _ranges(texts) or _with_units(texts) or _bare(texts)
    rest = _without_index(rest)
    units = {read_unit(unit): unit for text in texts for unit in re.findall(_LENGTH, text)}
    words = " ; ".join(
        dict.fromkeys(re.sub(_LENGTH, " ", part) if values else part for part in rest)
    )
    said = read_words(words)
    if len(units) > 1 or "factor" in said.kinds or {"log", "ln", "lg"} & set(said.unknown):
        values = {}  # something about them is not understood
    return Sizes(values, said.size, units.popitem()[1] if values and units else ""), words


def describe_bins(
    names: Sequence[str], comments: Sequence[str], own: str, others: Sequence[str]
) -> tuple[Sizes, str]:
    """The sizes of the bins from their names or the comments, and the names' other words.

    `own` is what the names share, and `others` the same for each other series of as many bins.
    """
    named, words = sizes_in_names(names)
    commented = _sizes_in_comments(comments, len(names), own, others)
    best, other = (
        (commented, named) if commented.values and len(named.values) < 2 else (named, commented)
    )
    size = best.size or named.size or commented.size or _size_in_comments(comments)
    return Sizes(best.values, size, best.unit or other.unit), words


def _without(text: str, match: re.Match[str]) -> str:
    return f"{text[: match.start()]} {match.groupdict().get('name') or ''} {text[match.end() :]}"


def _ranges(texts: list[str]) -> tuple[dict[str, Array], list[str]] | None:
    """Both edges of each bin. The first may be like "<4", and the last like ">28"."""
    limits, rest = [], []
    for at, text in enumerate(texts):
        closed = [*_RANGE.finditer(text)][-1:]
        if at == len(texts) - 1 and at and (match := _ABOVE.search(text)):
            limits.append((float(match[1] or match[2]), np.inf))
        elif not at and (match := _BELOW.search(text)) and not (closed and closed[0]["name"]):
            limits.append((0.0, float(match[1])))
        elif closed:
            match = closed[0]
            limits.append((float(match["lower"]), float(match["upper"])))
        else:
            return None
        rest.append(re.sub(r"\bfrom\b", " ", _without(text, match)))
    lower, upper = np.array(limits).T
    # In "bin 1 - 6 um" the first number is no edge, and such ranges would overlap.
    overlap = lower[1:] < upper[:-1] - 0.25 * (upper - lower)[:-1]
    meet = (upper > lower).all() and not overlap.any()
    return ({"lower": lower, "upper": upper}, rest) if meet else None


def _with_units(texts: list[str]) -> tuple[dict[str, Array], list[str]] | None:
    """Sizes that each have a unit and perhaps a role, as in "mid 6 um, width 4 um"."""
    parts = [_SINGLE.split(text) for text in texts]
    if len({len(part) for part in parts}) > 1 or len(parts[0]) == 1:
        return None
    labels = [read_words(re.sub(r"\d", " ", words)).role for words in parts[0][::2]]
    roles = labels[:-1] if labels[0] or not labels[-1] else labels[1:]
    if len(roles) == 2 and labels == [None, None, "width"]:  # as in "6 um, 4 um width"
        roles = [None, "width"]
    sizes = np.array([part[1::2] for part in parts], dtype=float).T
    values = {role or "centre": column for role, column in zip(roles, sizes, strict=True)}
    places = [column for role, column in values.items() if role != "width"]
    if len(values) < len(roles) or "edge" in values or not places or not np.ptp(places[0]):
        return None
    return values, [" ".join(part[::2]) for part in parts]


def _bare(texts: list[str]) -> tuple[dict[str, Array], list[str]]:
    """One number in each name is the bin's centre, unless these only count the bins."""
    found = [re.findall(_NUMBER, text) for text in texts]
    if {len(numbers) for numbers in found} != {1}:
        return {}, texts
    sizes, rest = np.array(found, dtype=float)[:, 0], [re.sub(_NUMBER, " ", text) for text in texts]
    said, whole = read_words(rest[0]), (sizes == sizes.round()).all()
    counted = whole and ((np.diff(sizes) == 1).all() or sizes[0] <= 1 or "bin" in said.kinds)
    if (counted and not re.search(_LENGTH, texts[0])) or not np.ptp(sizes) or said.role == "edge":
        return {}, rest if np.ptp(sizes) else texts
    return {said.role if said.role in ("lower", "upper") else "centre": sizes}, rest


def _without_index(texts: list[str]) -> list[str]:
    """The texts without a number that rises by one from each to the next."""
    parts = [re.split(r"(?<![\d.])(\d{1,4})(?![\d.])", text) for text in texts]
    for place in range(1, min(map(len, parts)), 2):
        if all(int(b[place]) - int(a[place]) == 1 for a, b in itertools.pairwise(parts)):
            return ["".join([*part[:place], " ", *part[place + 1 :]]) for part in parts]
    return texts


def _sizes_in_comments(
    comments: Sequence[str], count: int, own: str, others: Sequence[str]
) -> Sizes:
    """Sizes from lists like "Bin edges (um): 2, 3, 4", if they are surely those of these bins."""
    text = plain("\n".join(comments)).replace("_", " ")
    values: dict[str, Array] = {}
    labels, start = "", 0
    for match in _LIST.finditer(text):
        label = re.split(r"\n|\. |comments:|info:", text[start : match.start()].rstrip())[-1]
        label += f" {match['after']}"
        numbers, start = np.array(re.findall(_NUMBER, match["numbers"]), dtype=float), match.end()
        said = read_words(re.sub(rf"{_LENGTH}|\b{numbers.size}\b|\b{count}\b", " ", label))
        if numbers.size == count + 1 and "edge" in said.kinds:
            found = {"lower": numbers[:-1], "upper": numbers[1:]}
        elif numbers.size == count and said.role not in (None, "edge"):
            found = {str(said.role): numbers}
        else:
            continue
        understood = set(said.unknown) <= _LIST_WORDS | set(re.findall(r"[a-z]+", own.lower()))
        if not understood or said.kinds & {"other", "factor"}:
            continue
        if not _belongs(label, text[: match.start()], own, others):
            continue
        if any(role in values and (values[role] != given).any() for role, given in found.items()):
            return Sizes({})  # two lists, with nothing to tell them apart
        values |= found
        labels += f" {label}"
    units = {read_unit(unit): unit for unit in re.findall(_LENGTH, labels)}
    if not set(values) - {"width"} or len(units) > 1:
        return Sizes({})
    return Sizes(values, read_words(labels).size, units.popitem()[1] if units else "")


def _belongs(label: str, before: str, own: str, others: Sequence[str]) -> bool:
    """Whether a list with this label, after this text, is that of the series named `own`."""
    mine = set(probes(own))
    if named := set(probes(label)):
        return bool(named & mine) or not (mine or others)
    if others:  # so the label must have a word that only this series has
        words = [set(re.findall(r"[a-z]+", name.lower())) for name in (label, own, *others)]
        return bool(words[0] & words[1].difference(*words[2:]) - {"bin"})
    return not mine or set(probes(before)[-1:]) <= mine


def _size_in_comments(comments: Sequence[str]) -> Size | None:
    """Radius or diameter, if the comments speak of just one of them."""
    text = re.sub(
        r"(?:effective|median|mean|modal)(?: volume)?.(?:radi|diam)", "", " ".join(comments).lower()
    )
    radius, diameter = bool(re.search("radi(?:us|i)", text)), "diam" in text
    return None if radius == diameter else "radius" if radius else "diameter"
