"""The bins of an ICARTT file. The standard has no place for them, so each team finds its own."""

import collections
import re

import numpy as np

from sbrp_core._model.drops import Array
from sbrp_core._readers.spectra import roles
from sbrp_core._readers.spectra.icartt_header import Variable
from sbrp_core._readers.spectra.meaning import Size
from sbrp_core._readers.tables.heading import plain

_NUMBER = r"(?<![\d.])\d{1,9}(?:\.\d{1,20})?(?:e[-+]?\d\d?)?"
_LENGTH = r"(?<![a-z])(?:[unmc]m|microns?|(?:micro|milli|nano)met(?:er|re)s?)(?![a-z]|\^?-\d\b)"
_RANGE = re.compile(rf"({_NUMBER}) ?(?:{_LENGTH})? ?(?:-|to|and) ?({_NUMBER}) ?({_LENGTH})")
_SINGLE = re.compile(rf"({_NUMBER}) ?({_LENGTH})")
_LIST = re.compile(rf"{_NUMBER}(?:[,; \t]+{_NUMBER})+")


def series(variables: list[Variable]) -> dict[str, list[Variable]]:
    """The runs of variables whose names differ only in their numbers, by what they share."""
    groups = collections.defaultdict(list)
    for variable in variables:
        stem = re.sub(r"[\W_]*\d+(?:[.p]\d+)?(?![\dA-Z]*[A-Z]{2})", "", variable.name)
        groups[stem or variable.name].append(variable)
    return {stem: group for stem, group in groups.items() if len(group) > 1}


def stated_size(*sources: str) -> Size | None:
    """Radius or diameter, from the first text that speaks of just one of them."""
    for source in sources:
        text = re.sub(r"effective.(?:radi|diam)", "", source.lower())
        radius, diameter = bool(re.search("radi(?:us|i)", text)), "diam" in text
        if radius != diameter:
            return "radius" if radius else "diameter"
    return None


def sizes_in_descriptions(bins: list[Variable]) -> tuple[dict[str, Array], str]:
    """Sizes by role and their unit, from words like "2 to 3 um" on each variable's line."""
    texts = [plain(f"{it.description} {it.name}").replace("_", " ") for it in bins]
    for pattern in (_RANGE, _SINGLE):
        found = [match.groups() for text in texts if (match := pattern.search(text))]
        if len(found) == len(bins) and len({groups[-1] for groups in found}) == 1:
            sizes = np.array([groups[:-1] for groups in found], dtype=float).T
            if pattern is _RANGE:
                return {"lower": sizes[0], "upper": sizes[1]}, found[0][-1]
            if len(set(sizes[0])) == len(bins):
                return {_role(texts[0]) or "centre": sizes[0]}, found[0][-1]
    return {}, ""


def sizes_in_comments(comments: list[str], count: int) -> tuple[dict[str, Array], str, str]:
    """Sizes by role, their unit and their labels, from lists like "Bin edges (um): 2, 3, 4"."""
    text = plain("\n".join(comments)).replace("_", " ")
    sizes: dict[str, Array] = {}
    labels, start = "", 0
    for match in _LIST.finditer(text):
        label = text[start : match.start()].rstrip().rpartition("\n")[2]
        values, start = np.array(re.findall(_NUMBER, match[0]), dtype=float), match.end()
        if values.size == count + 1 and re.search("edge|bound|limit", label):
            found = {"lower": values[:-1], "upper": values[1:]}
        elif values.size == count and (role := _role(label)):
            found = {role: values}
        else:
            continue
        if any(role in sizes and (sizes[role] != it).any() for role, it in found.items()):
            return {}, "", ""  # the lists of two probes, with nothing to tell them apart
        sizes |= found
        labels += f" {label} {text[start : start + 15].partition(chr(10))[0]}"
    units = set(re.findall(_LENGTH, labels))
    return sizes if set(sizes) - {"width"} else {}, units.pop() if len(units) == 1 else "", labels


def _role(text: str) -> str | None:
    words = roles.terms(" ".join(re.findall(r"[a-z]{3,}", text)))
    return next((role for role in ("width", "lower", "upper", "centre") if role in words), None)
