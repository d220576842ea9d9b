"""What a file's numbers mean: radius or diameter, the form of the density, and their units."""

import re
from typing import Literal, TypeVar

import attrs

from sbrp_core._model.errors import InputError, warn
from sbrp_core._model.options import option
from sbrp_core._model.reader import SpectrumReader
from sbrp_core._readers.spectra.assembly import Form
from sbrp_core._readers.spectra.edges import Centres
from sbrp_core._readers.tables.heading import Heading, Unit, read_unit

Size = Literal["radius", "diameter"]
Stated = TypeVar("Stated")

_DERIVATIVE = re.compile(
    r"(?<![a-z])[dδ] ?[nc] ?[dδ] ?(log ?10|log ?e|log|lg|ln)? ?([dr])(?:p|iam\w*|adius)?(?![a-z])"
)
_LOGARITHMS: dict[tuple[bool, str], Form] = {
    (False, "d"): "dN/dlogD",
    (False, "r"): "dN/dlogr",
    (True, "d"): "dN/dlnD",
    (True, "r"): "dN/dlnr",
}
_DENSITIES: dict[str, Form] = {"d": "dN/dD", "r": "dN/dr"}


def stated_form(name: str) -> Form | None:
    """The derivative that a heading's name spells out, if it does."""
    match = _DERIVATIVE.search(name)
    if not match:
        return None
    if not match[1]:
        return _DENSITIES[match[2]]
    return _LOGARITHMS[match[1] == "ln" or match[1].endswith("e"), match[2]]


def concentration_unit(text: str) -> Unit | None:
    """A unit per volume, or per volume and length; None for any other."""
    unit = read_unit(text)
    if unit and unit.length == 3 and re.fullmatch(r"[cd]?m\^?3|cc|l", text):
        unit = read_unit(f"per {text}")  # as in "N_cm3"
    return unit if unit and unit.length in (-3, -4) and not unit.time else None


def _overriding(given: Stated | None, stated: Stated | None, name: str) -> Stated | None:
    if given is not None and stated is not None and given != stated:
        warn(f"The option {name} contradicts the file's header, and was followed.")
    return stated if given is None else given


@attrs.frozen(kw_only=True)
class HeaderReader(SpectrumReader):
    """A reader of files whose header should say what the numbers are; options fill its gaps."""

    size: Size | None = option(None, doc="whether the sizes are radii or diameters")
    size_unit: str | None = option(None, doc="the unit of the sizes, such as um, mm or m")
    form: Form | None = option(None, doc="what the concentrations are; log is to base 10")
    unit: str | None = option(None, doc="the unit of the concentrations, such as cm-3 or m-3 mm-1")
    centres: Centres = option(
        "geometric", doc="which mean of its edges a bin's centre is, on a geometric grid"
    )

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

    def _to_si(self, heading: Heading, size: Size | None, what: str) -> tuple[Form, float]:
        """The form of the concentrations under a heading, and the factor to SI."""
        given = concentration_unit(str(self.unit or ""))
        if self.unit is not None and not given:
            raise InputError(
                f"unit cannot be {self.unit!r}. Give a number per volume, such as cm-3, 1/L or "
                "m-3 mm-1."
            )
        unit = _overriding(given, concentration_unit(heading.unit), "unit")
        form = _overriding(self.form, stated_form(heading.name), "form")
        if not unit:
            raise InputError(
                f"{what} does not state a known unit of number per volume. Give one, such as "
                "unit=cm-3, unit=1/L or unit=m-3 mm-1"
                + ("." if form or heading.name else ", and the form, such as form=per-bin.")
            )
        per_length = unit.length == -4
        if not form and per_length:
            variable = re.fullmatch(r"[nf] ?([dr])p?", heading.name)
            if not (letter := variable[1] if variable else size and size[0]):
                raise InputError(
                    f"{what} could be per radius or per diameter, since the table has both. Give "
                    "form=dN/dr or form=dN/dD."
                )
            form = _DENSITIES[letter]
        if not form and (not heading.name or re.search(r"log|\bd?l[ng]|dn ?d", heading.name)):
            raise InputError(
                f"{what} does not state what its concentrations are. Give form=per-bin, "
                "dN/dlogD or dN/dlnr."
            )
        form = form or "per-bin"
        if per_length != (form in _DENSITIES.values()):
            fitting = "cm-3" if per_length else "cm-3 um-1"
            raise InputError(
                f"{what} is {form}, which needs a unit like {fitting}, not "
                f"{self.unit or heading.unit!r}. Give the right unit=... or form=..."
            )
        return form, unit.scale
