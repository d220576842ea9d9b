"""The state of a bulk scheme, and the rates at which collisions change it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import InputError
from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import as_array, as_number
from sbrp_core._physics import unit_checks
from sbrp_core._physics.drops import DEFAULT_THRESHOLD, drop_mass
from sbrp_core._spectra.spectrum import Spectrum

DEFAULT_AIR_DENSITY = 1.225  # kg/m3
MOMENTS = {
    "cloud_number": "m-3",
    "cloud_water": "kg m-3",
    "rain_number": "m-3",
    "rain_water": "kg m-3",
}

# Schemes see mean masses only in this range, whatever the host model's advection has left.
LIGHTEST_MEAN, HEAVIEST_MEAN = float(drop_mass(0.1e-6)), float(drop_mass(10e-3))

# Negative values down to these are a host model's round-off, not a mistake.
_ROUND_OFF = {"m-3": 1e-3, "kg m-3": 1e-9}


@final
@attrs.frozen
class Moment:
    """∫ xᵖ n(x) dx over the cloud or the rain, in kgᵖ/m³, for an `order` p above 1.

    The order is in drop mass, so rain's moment of order 2 is its reflectivity, up to a factor.
    """

    category: Literal["cloud", "rain"] = option()
    order: float = option(above=1, at_most=8)

    @property
    def name(self) -> str:
        """As in files: ``rain_moment_2``."""
        return f"{self.category}_moment_{self.order:g}".replace(".", "_")


def all_moments(extra: Iterable[Moment]) -> list[tuple[str, float]]:
    """The category and order of each of a scheme's moments, as `BulkState.rows` lists them."""
    usual = [("cloud", 0.0), ("cloud", 1.0), ("rain", 0.0), ("rain", 1.0)]
    return usual + [(moment.category, moment.order) for moment in extra]


@final
@attrs.frozen(init=False, eq=False)
class BulkState:
    """Number (per m³) and water (kg/m³) of cloud and rain, in arrays that broadcast to one shape.

    Round-off negatives, down to −1e-9 kg/m³ and −1e-3 per m³, are accepted and count as zero.
    `air_density` (kg/m³) matters only to schemes that were published per kg of air.
    `extra` holds the further moments of a scheme that has more, by `Moment`.
    """

    cloud_number: Array
    cloud_water: Array
    rain_number: Array
    rain_water: Array
    air_density: Array
    extra: Mapping[Moment, Array] = attrs.field(factory=dict)

    def __init__(
        self,
        cloud_number: ArrayLike,
        cloud_water: ArrayLike,
        rain_number: ArrayLike = 0.0,
        rain_water: ArrayLike = 0.0,
        air_density: ArrayLike = DEFAULT_AIR_DENSITY,
        extra: Mapping[Moment, ArrayLike] | None = None,
    ):
        extra = extra or {}
        if not all(isinstance(moment, Moment) for moment in extra):
            raise InputError("The keys of extra must be moments, such as Moment('rain', 2).")
        # Advection may leave these at any value. A scheme repairs them.
        further = [as_array(values, key.name, tolerance=np.inf) for key, values in extra.items()]
        given = (cloud_number, cloud_water, rain_number, rain_water)
        moments = [
            as_array(values, name, unit, tolerance=_ROUND_OFF[unit])
            for values, (name, unit) in zip(given, MOMENTS.items(), strict=True)
        ]
        density = as_array(air_density, "air_density", "kg/m3")
        if not density.all():
            raise InputError("air_density must be above zero.")
        unit_checks.check_air_density(density.max() if density.size else DEFAULT_AIR_DENSITY)
        unit_checks.check_water(max(moments[1].max(initial=0), moments[3].max(initial=0)), "water")
        if moments[1].max(initial=0) > 1e-5:
            unit_checks.check_droplet_number(moments[0].max(initial=0), "cloud_number")
        try:
            arrays = np.broadcast_arrays(*moments, density, *further)
        except ValueError:
            shapes = ", ".join(str(array.shape) for array in (*moments, density, *further))
            raise InputError(f"The state's arrays must share one shape, not {shapes}.") from None
        fields: list[Any] = [*arrays[:5], dict(zip(extra, arrays[5:], strict=True))]
        self.__attrs_init__(*fields)

    @classmethod
    def from_spectrum(
        cls,
        spectrum: Spectrum,
        threshold: float = DEFAULT_THRESHOLD,
        air_density: float = DEFAULT_AIR_DENSITY,
        extra: Sequence[Moment] = (),
    ) -> "BulkState":
        """The moments of a spectrum below and above the radius `threshold`."""
        cuts = [0, as_number(threshold, "threshold", "m", above=0), np.inf]
        wanted = all_moments(extra)
        found = {p: spectrum.moments_between(cuts, p) for p in {order for _, order in wanted}}
        rows = [np.asarray(found[order][int(category == "rain")]) for category, order in wanted]
        density = as_number(air_density, "air_density", "kg/m3", above=0)
        unit_checks.check_air_density(density)
        return state_from_rows(rows, np.asarray(density), extra)

    @property
    def rows(self) -> list[Array]:
        """The four moments and then the `extra` ones."""
        return [*(getattr(self, name) for name in MOMENTS), *self.extra.values()]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each array."""
        return self.cloud_water.shape

    @property
    def cloud_mass(self) -> Array:
        """The mean droplet mass in kg, held between those of radii 0.1 µm and 10 mm."""
        return _mean_mass(self.cloud_number, self.cloud_water)

    @property
    def rain_mass(self) -> Array:
        """The mean raindrop mass in kg, held between those of radii 0.1 µm and 10 mm."""
        return _mean_mass(self.rain_number, self.rain_water)

    @property
    def rain_fraction(self) -> Array:
        """The share of the water that is rain; zero where there is no water."""
        rain = np.maximum(self.rain_water, 0)
        return ratio(rain, np.maximum(self.cloud_water, 0) + rain)


def unchecked_state(*arrays: Any) -> BulkState:
    """A `BulkState` from five arrays of one shape and any `extra`, which a run itself computed."""
    state = object.__new__(BulkState)
    state.__attrs_init__(*arrays)
    return state


def state_from_rows(rows: Any, air_density: Any, extra: Iterable[Moment]) -> BulkState:
    """The inverse of `BulkState.rows`, unchecked."""
    return unchecked_state(*rows[:4], air_density, dict(zip(extra, rows[4:], strict=True)))


def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, for a numerator that vanishes wherever its denominator does."""
    return numerator / np.maximum(denominator, 1e-300, dtype=float)


def _mean_mass(number: Array, water: Array) -> Array:
    return np.minimum(np.maximum(ratio(water, number), LIGHTEST_MEAN), HEAVIEST_MEAN)


def _rate(unit: str, doc: str) -> Any:
    return attrs.field(default=0.0, metadata={"unit": unit, "doc": doc})


@final
@attrs.frozen(eq=False, kw_only=True)
class ProcessRates:
    """What each process does in a second, per m³. None is negative; one left out is zero."""

    autoconversion: Array = _rate("kg m-3 s-1", "water that droplet pairs turn into rain")
    """Water that pairs of droplets turn into rain, kg m⁻³ s⁻¹."""
    accretion: Array = _rate("kg m-3 s-1", "cloud water that raindrops collect")
    """Cloud water that raindrops collect, kg m⁻³ s⁻¹."""
    autoconversion_raindrops: Array = _rate("m-3 s-1", "raindrops made by autoconversion")
    """Raindrops made by autoconversion, m⁻³ s⁻¹."""
    autoconversion_droplets: Array = _rate("m-3 s-1", "droplets lost to autoconversion")
    """Droplets lost to autoconversion, m⁻³ s⁻¹."""
    accretion_droplets: Array = _rate("m-3 s-1", "droplets lost to accretion")
    """Droplets lost to accretion, m⁻³ s⁻¹."""
    cloud_self_collection: Array = _rate("m-3 s-1", "droplets lost by merging into droplets")
    """Droplets lost by merging into larger droplets, m⁻³ s⁻¹."""
    rain_self_collection: Array = _rate("m-3 s-1", "raindrops lost by merging")
    """Raindrops lost by merging, m⁻³ s⁻¹."""
    breakup_raindrops: Array = _rate("m-3 s-1", "raindrops gained by breakup")
    """Raindrops gained by breakup, m⁻³ s⁻¹."""

    @property
    def cloud_number_tendency(self) -> Array:
        """dN_c/dt."""
        return -(
            self.cloud_self_collection + self.autoconversion_droplets + self.accretion_droplets
        )

    @property
    def cloud_water_tendency(self) -> Array:
        """dq_c/dt."""
        return -self.rain_water_tendency

    @property
    def rain_number_tendency(self) -> Array:
        """dN_r/dt."""
        return self.autoconversion_raindrops - self.rain_self_collection + self.breakup_raindrops

    @property
    def rain_water_tendency(self) -> Array:
        """dq_r/dt."""
        return self.autoconversion + self.accretion


RATES = tuple(attrs.fields_dict(ProcessRates))
