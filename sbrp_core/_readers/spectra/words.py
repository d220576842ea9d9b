"""The words of a heading or a variable's description. Each is understood, harmless or unknown."""

import functools
import re
from typing import Literal, NamedTuple

from sbrp_core._readers.spectra.assembly import Form
from sbrp_core._readers.tables.heading import plain

Size = Literal["radius", "diameter"]

ROLES = ("width", "lower", "upper", "centre", "edge")
"""Which size of its bin a number is."""

_VOCABULARY = {
    "radius": "r rp rad radius radii rayon radio",
    "diameter": "d dp deq dia diam diameter diameters diametre diamètre diámetro durchmesser",
    "width": "width widths delta δ spread step dd dr ddp",
    "lower": "min minimum lo low lower left start from bottom lb",
    "upper": "max maximum hi up high upper right end stop to top ub",
    "centre": "center centers centre centres central centered centred ctr mid middle midpoint "
    "midpoints",
    "edge": "edge edges boundary boundaries bound bounds bnds limit limits",
    "mean": "mean average averaged avg",
    "size": "size sizes",
    "bin": "bin bins cbin class classes channel channels chan ch cell range ranges interval "
    "intervals",
    "number": "n nc nd nr dn nconc no num number numbers conc concentration concentrations "
    "density anzahl konzentration concentración nombre",
    "count": "count counts",
    "distribution": "distribution distributions dist spectrum spectra dsd psd normalized "
    "normalised norm",
    "total": "total tot nt ntot all",
    "cumulative": "cum cumul cumulative cumulated cumsum accumulated cdf ccdf exceedance exceeding "
    "than above below over under oversize undersize integral integrated",
    "other": "err error errors stdev stddev sd sem sigma unc uncert uncertainty dev deviation "
    "variance flag mass volume vol surface area lwc iwc content eff effective median mvd modal "
    "flux rate velocity speed fraction frequency probability pdf ratio percent db dbz squared "
    "extinction reflectivity weighted",
    "standard air": "stp",
    "harmless": "a an the of in at for with and between is are as by each drop drops droplet "
    "droplets raindrop raindrops particle particles cloud rain drizzle fog liquid water wet point "
    "points value values data measured observed obs model modelled modeled simulated initial "
    "final ambient amb air geometric geo arithmetic optical nominal corrected calibrated merged "
    "combined probe insitu cldmicro leg flight run case sample record site",
}
_KINDS = {word: kind for kind, words in _VOCABULARY.items() for word in words.split()}
_PROBE = re.compile(
    r"(?<![a-z])(?:f{0,2}cdp|f?fssp|cas(?:dpol)?|caps|pcasp|uhsas|cip|pip|hvps|pdi|fm|bcp|holodec"
    r"|f?[12]d-?[scp]|2dvd|parsivel|jwd)(?:-?\d+)?(?=bin|conc|[^a-z]|$)"
)
_LOG = r"(?:log ?10|log ?e|log|lg|ln)"
_SIZE = r"(?P<size>[dr])(?:p|iam\w*|adius)?\b"
_D = r"(?:d|δ|delta)"
_DERIVATIVE = re.compile(
    rf"(?:{_D} ?(?:n|c|conc) ?{_D}|(?:\bn|\bper|\bby|\bover) (?:unit )?{_D}|\b{_D}(?= ?{_LOG})"
    rf"|\bper(?: unit)?(?= {_LOG})) ?(?P<log>{_LOG})? ?{_SIZE}|\bper (?P<decade>decade)\b"
)
_LOGARITHM = re.compile(
    rf"(?<![a-z])({_LOG}|logarithm) ?(?:of )?(?:the )?(?=(?:d?n[dcr]?\b|dn ?d|conc|num))"
)
_PHRASES = {
    "other": r"\bd ?[vmsaw] ?d ?(?:log|ln|[dr]\b)\w*|(?<=[a-z]) \^ \d+|^(?:d|dp|r|x) (?=d ?n ?d)",
    "cumulative": r"\bup to\b",
    "harmless": r"\b(?:(?:volume|sphere|spherical) )?equiv(?:alent)?(?: (?:volume|spher\w+))?"
    r"|\bper (?:unit )?volume(?: of air)?|\bin situ\b|(?<=\bleg |\brun )[a-z]\b",
    "distribution": r"\b(?:divided by|normali[sz]ed (?:by|to)|per) (?:the |unit )?(?:bin )?width"
    r"|\bper unit (?:size|diameter|radius)",
    "per bin": r"\b(?:per|(?:with)?in(?: each| the| this)?) (?:size |diameter |radius )?"
    r"(?:bin|class|channel|cell|interval)\b|\b(?:not |un|non ?)normali[sz]ed",
    "standard air": r"\bstandard (?:temperature and pressure|conditions)",
}
_TIME = re.compile(r"\d{4}-\d\d-\d\dt?|\d\d?:\d\d(?::\d\d)?(?: ?(?:utc|z))?")
# Digits that only number a column: after a word that takes a number, or one or two at the end.
_LABEL = re.compile(
    r"(?:bin|class|channel|chan|ch|cell|leg|flight|run|case|sample|record|site|probe|rf)\W{0,2}\d+"
)
_FACTOR = re.compile(r"[*×^√%]|\d|\bx\b|thousand|million")


class Words(NamedTuple):
    """What a text says."""

    kinds: frozenset[str]
    """Keys of the vocabulary and the phrases, and "factor" for arithmetic such as "×1000"."""
    unknown: tuple[str, ...]
    form: Form | None
    logarithm: Literal["log10", "ln"] | None
    """Whether the values themselves are logarithms."""

    @property
    def size(self) -> Size | None:
        """Radius or diameter, if it says one and not the other."""
        radius, diameter = "radius" in self.kinds, "diameter" in self.kinds
        return None if radius == diameter else "radius" if radius else "diameter"

    @property
    def role(self) -> str | None:
        """Which size of its bin it names."""
        return next((role for role in ROLES if role in self.kinds), None)


def probes(text: str) -> list[str]:
    """The particle probes that a text names, in order."""
    return [name.replace("-", "") for name in _PROBE.findall(plain(text))]


def _is_natural(logarithm: str) -> bool:
    return logarithm == "ln" or logarithm.endswith("e")


def _form(match: re.Match[str]) -> Form:
    forms: tuple[Form, Form] = ("dN/dD", "dN/dr")
    if match["log"] and _is_natural(match["log"]):
        forms = ("dN/dlnD", "dN/dlnr")
    elif match["log"] or match["decade"]:
        forms = ("dN/dlogD", "dN/dlogr")
    return forms[match["size"] == "r"]


@functools.lru_cache(maxsize=4096)
def read_words(text: str) -> Words:
    """Account for every word of a text, from which the unit has been taken."""
    text = _TIME.sub(" ", _PROBE.sub(" probe ", plain(text).replace("_", " ")))
    kinds = {"cumulative"} if re.search("[<>≤≥∑∫]", text) else set()
    if re.search(r"\b[nf] ?\([dr]p?\)", text):
        kinds.add("distribution")
    if re.search(r"\b10 ?\*? ?log|\+ ?\d+\)", text):  # decibels, or as in log(N+1)
        kinds.add("other")
    divides = "/" in text
    text = _LABEL.sub(lambda label: re.sub(r"\d", "", label[0]) + " ", text)
    text = " ".join(re.findall(r"[^\W\d]+|\d+|[*×^√%]", re.sub(r"\bf(?= ?\([dr])", "n", text)))
    logarithm = _LOGARITHM.search(text)
    text = _LOGARITHM.sub(" ", text).strip()
    for kind, phrase in _PHRASES.items():
        text, found = re.subn(phrase, " ", text)
        kinds |= {kind} if found else set()
    forms = {_form(match) for match in _DERIVATIVE.finditer(text)}
    text = re.sub(r"\bdivided\b", " ", _DERIVATIVE.sub(" n ", text)) if forms else text
    text, differences = re.subn(rf"\b{_D} ?n\b", "n", re.sub(r"\blog 10\b", "log", text))
    kinds |= {"per bin"} if differences else set()
    text = re.sub(r"\b(n|conc\w*|number) \d\d?$", r"\1", text.strip())
    if _FACTOR.search(text):
        kinds.add("factor")
    unknown = sorted(map(str, forms)) if len(forms) > 1 else []
    unknown += ["/"] if divides and not forms else []
    for word in _FACTOR.sub(" ", text).split():
        parts = _split(word) if len(word) < 40 else None
        kinds |= {_KINDS[part] for part in parts or ()}
        unknown += [word] if parts is None else []
    return Words(
        frozenset(kinds),
        tuple(dict.fromkeys(unknown)),
        forms.pop() if len(forms) == 1 else None,
        logarithm and ("ln" if _is_natural(logarithm[1]) else "log10"),
    )


def _split(word: str, symbols: int = 1) -> list[str] | None:
    """The known words in one that may be run together, as in "dmin" or "numconc"."""
    if word in _KINDS and (len(word) > 2 or symbols):
        return [word]
    if match := re.fullmatch(r"([dr]p?)(lo|hi|up|lb|ub|c)", word):
        return [match[1], "centre" if match[2] == "c" else match[2]]
    for cut in range(len(word) - 1, 0, -1):
        head, tail = word[:cut], word[cut:]
        is_symbol = head in ("n", "d", "r", "dp", "rp")
        if (head in _KINDS and cut > 2) or (is_symbol and symbols and len(tail) > 2):
            rest = _split(tail, 0 if is_symbol or tail not in ("n", "d", "r") else symbols)
            if rest:
                return [head, *rest]
    return None
