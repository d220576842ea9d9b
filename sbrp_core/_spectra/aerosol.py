"""The dry particles on which droplets form."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, suggest, warn
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import as_number
from sbrp_core._physics.drops import in_unit
from sbrp_core._physics.kohler import critical_supersaturation
from sbrp_core._spectra.binned import Binned

UNITS = {"number": "m-3", "radius": "m", "diameter": "m", "sigma": "", "kappa": ""}

_SMALLEST, _LARGEST = 1e-9, 1e-4  # m, dry
_MOST_VOLUME = 2e-10  # m3 in a m3; several hundred µg, as in the worst smog
_MOST_KAPPA = 1.5  # a little above sea salt's
_COARSE = 0.5e-6  # m; larger particles may truly be rare
_FEWEST = 1e4  # per m3
_NARROWEST = 1e-6  # in ln σ; stands in for particles of one size


class AerosolMode(NamedTuple):
    """Particles of one kind. Measured ones have bins, and the lognormal law that fits them."""

    number: Any
    radius: Any
    sigma: Any
    kappa: Any
    edges: tuple[float, ...] = ()
    larger: tuple[float, ...] = ()
    """The share of the particles above each edge."""

    def share_above(self, logarithm: Any) -> Any:
        """That of the particles whose ln(dry radius/`radius`) is greater."""
        from scipy.special import erfc

        if self.edges:
            return np.interp(logarithm, np.log(np.divide(self.edges, self.radius)), self.larger)
        return erfc(logarithm / (math.sqrt(2) * np.maximum(np.log(self.sigma), _NARROWEST))) / 2

    def active(self, supersaturation: Any, temperature: Any) -> Any:
        """The particles per m³ whose critical supersaturation is lower."""
        median = critical_supersaturation(self.radius, self.kappa, temperature)
        logarithm = 2 / 3 * np.log(median / np.maximum(supersaturation, 1e-30))
        return self.number * self.share_above(logarithm)

    def sizes(self, count: int) -> tuple[Array, Array]:
        """Rising dry radii that stand for it, and the particles per m³ that each stands for.

        Each adds about the same fraction to the number of all larger ones, so the count of
        droplets is as fine wherever activation ends. A sixth are spread evenly, for the tails.
        """
        width = max(math.log(self.sigma), _NARROWEST)
        ends = np.log(np.divide(self.edges, self.radius)) if self.edges else (-5 * width, 6 * width)
        trial = np.linspace(ends[0], ends[-1], 512)
        rank = -np.log((self.share_above(trial) + 0.005) / 1.005) + np.linspace(0, 1, trial.size)
        bounds = np.interp(np.linspace(rank[0], rank[-1], count + 1), rank, trial)
        larger = self.share_above(bounds)
        larger[0], larger[-1] = 1, 0
        radii = self.radius * np.exp((bounds[1:] + bounds[:-1]) / 2)
        return np.clip(radii, _SMALLEST, _LARGEST), self.number * np.abs(np.diff(larger))

    def __str__(self) -> str:
        shape = f"radius={self.radius * 1e6:.4g}um,sigma={self.sigma:.4g}"
        sizes = f"{len(self.edges) - 1} bins" if self.edges else shape
        return f"number={self.number * 1e-6:.4g}/cm3,{sizes},kappa={self.kappa:.4g}"


@final
@attrs.frozen(init=False)
class Aerosol:
    """Dry particles of the hygroscopicity `kappa`. Kinds of particle add with ``+``.

    Give a lognormal mode's `number` per m³, median `radius` or `diameter`, and geometric standard
    deviation `sigma`. Or give a measured `spectrum` of dry radii, as `Binned` or `read_spectrum`
    makes it.
    """

    reference = "Petters & Kreidenweis (2007)"

    modes: tuple[AerosolMode, ...]
    """Each has a ``number``, ``radius``, ``sigma`` and ``kappa``, in SI."""

    def __init__(
        self,
        number: float | str | None = None,
        radius: float | str | None = None,
        sigma: float | str | None = None,
        kappa: float | str | None = None,
        *,
        diameter: float | str | None = None,
        spectrum: Binned | None = None,
    ) -> None:
        if kappa is None:
            raise InputError("An aerosol needs its hygroscopicity kappa, such as 0.61.")
        kappa = as_number(kappa, "kappa", at_least=0)
        if spectrum is None:
            mode = _lognormal(number, radius, diameter, sigma, kappa)
        elif any(value is not None for value in (number, radius, diameter, sigma)):
            raise InputError("A measured spectrum has its own number and sizes. Give only kappa.")
        else:
            mode = _measured(spectrum, kappa)
        _warn_of_implausible(mode)
        self.__attrs_init__((mode,))

    @property
    def number(self) -> float:
        """All its particles, per m³."""
        return float(sum(mode.number for mode in self.modes))

    def ccn(self, supersaturation: Any, temperature: Any = 283.15) -> Any:
        """The particles per m³ that activate at this supersaturation, where 0.01 is 1 %."""
        supersaturation = in_unit(supersaturation, "supersaturation", "")
        temperature = in_unit(temperature, "temperature", "K")
        return sum(mode.active(supersaturation, temperature) for mode in self.modes)

    def __add__(self, other: "Aerosol") -> "Aerosol":
        return of_modes(self.modes + other.modes) if isinstance(other, Aerosol) else NotImplemented

    def __radd__(self, zero: int) -> "Aerosol":
        return self if zero == 0 else NotImplemented  # so that sum() works

    def __str__(self) -> str:
        return "+".join(map(str, self.modes))


def of_modes(modes: Iterable[Any]) -> Aerosol:
    """From modes that were checked before, or the lists in which a saved run keeps them."""
    aerosol = object.__new__(Aerosol)
    aerosol.__attrs_init__(tuple(AerosolMode(*mode[:4], *map(tuple, mode[4:])) for mode in modes))
    return aerosol


def as_aerosol(value: object) -> Aerosol | None:
    """What an environment's option `aerosol` stands for."""
    if value is None or isinstance(value, Aerosol):
        return value
    if not isinstance(value, str) or not (value == "none" or "=" in value):
        raise InputError(
            'aerosol must be an Aerosol, or text such as "number=100/cm3,radius=0.04um,sigma=1.4,'
            f'kappa=0.61", not {value!r:.60}.'
        )
    if value == "none":
        return None
    parts = re.split(r"\+(?=\s*[a-z]+\s*=)", value)
    modes = (dict(pair.partition("=")[::2] for pair in part.split(",")) for part in parts)
    return of_modes(with_options(mode).modes[0] for mode in modes)


def with_options(options: dict[str, Any]) -> Aerosol:
    """One mode, from options that a user has spelt."""
    given, known = {key.strip().lower(): value for key, value in options.items()}, [*UNITS]
    for key in given.keys() - {*known, "spectrum"}:
        raise InputError(f"An aerosol has no option {key!r}. {suggest(key, known)}")
    return Aerosol(**given)


def _lognormal(number: Any, radius: Any, diameter: Any, sigma: Any, kappa: float) -> AerosolMode:
    if number is None or sigma is None or (radius is None) == (diameter is None):
        raise InputError(
            "A mode of aerosol needs its number, its sigma, and either its radius or its diameter, "
            "as in number=100/cm3,radius=0.04um,sigma=1.4,kappa=0.61."
        )
    name, given, radii = ("radius", radius, 1) if diameter is None else ("diameter", diameter, 2)
    size = as_number(given, name, "m", above=0)
    if not _SMALLEST <= size / radii <= _LARGEST:
        raise InputError(
            f"{name} is {size:g} m, and dry particles have radii from 0.001 to 100 µm. Plain "
            "numbers are in metres: for 0.04 µm write 4e-8 or '0.04um'."
        )
    if not 1 <= (sigma := as_number(sigma, "sigma")) <= 5:
        raise InputError(
            f"sigma is the geometric standard deviation, from 1 to 5, not {sigma:g}. If you have "
            "its natural logarithm or its log10, give e or 10 to that power."
        )
    return AerosolMode(as_number(number, "number", "m-3", above=0), size / radii, sigma, kappa)


def _measured(spectrum: object, kappa: float) -> AerosolMode:
    if not (isinstance(spectrum, Binned) and spectrum.bin_number.any()):
        raise InputError(
            "spectrum must be Binned(edges, number), or come from read_spectrum, and hold some "
            f"particles, unlike {spectrum!r:.60}."
        )
    first, last = np.flatnonzero(spectrum.bin_number)[[0, -1]]
    edges, counts = spectrum.edges[first : last + 2], spectrum.bin_number[first : last + 1]
    if edges[-2] > _LARGEST:
        raise InputError(
            f"This spectrum reaches {edges[-1] * 1e6:.4g} µm, and dry particles have radii up to "
            "100 µm. Check the unit of its sizes."
        )
    shares, widths = counts / counts.sum(), np.diff(np.log(edges))
    middles = np.log(edges[:-1]) + widths / 2
    mean = shares @ middles
    sigma = math.exp(math.sqrt(shares @ ((middles - mean) ** 2 + widths**2 / 12)))
    larger = (*np.cumsum(shares[::-1])[::-1].tolist(), 0.0)
    return AerosolMode(
        float(counts.sum()), math.exp(mean), sigma, kappa, tuple(edges.tolist()), larger
    )


def _warn_of_implausible(mode: AerosolMode) -> None:
    cubed = mode.radius**3 * math.exp(4.5 * math.log(mode.sigma) ** 2)
    if mode.edges:
        cubed = -np.diff(mode.larger) @ np.multiply(mode.edges[1:], mode.edges[:-1]) ** 1.5
    if (volume := 4 / 3 * math.pi * mode.number * cubed) > _MOST_VOLUME:
        warn(
            f"This aerosol fills {volume * 1e12:.3g} µm³ of each cm³, more than the worst smog. "
            "If its sizes are diameters, give them as diameter, or halve them."
        )
    if mode.number < _FEWEST and mode.radius < _COARSE:
        warn(
            f"The aerosol's number is {mode.number:g} per m3, far fewer than any air holds. Plain "
            f"numbers are per m3: for {mode.number:g} per cm3 write '{mode.number:g}/cm3'."
        )
    if mode.kappa > _MOST_KAPPA:
        warn(f"kappa is {mode.kappa:g}, more than sea salt's 1.28. Check its value.")
