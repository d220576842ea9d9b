"""What a run recorded, and the quantities that follow from it."""

import abc
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import as_number
from sbrp_core._model.bulk import MOMENTS, RATES, BulkState, ProcessRates, ratio, unchecked_state
from sbrp_core._model.case import Case, Spread
from sbrp_core._model.evolution import Evolution
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._records.assumed import AssumedSpectra
from sbrp_core._records.onset import crossing_time
from sbrp_core._spectra import bins
from sbrp_core._spectra.binned import Spectra
from sbrp_core._spectra.observables import OBSERVABLES, Observables

_UNRESOLVED_RISE = 1 / 3  # in the rain fraction, from one output to the next
SERIES = (*MOMENTS, "overflow_water")


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Record(Observables[Array]):
    """What every run records, in any environment."""

    _title: ClassVar[str]  # of what was run, in tables and figures
    _series: ClassVar[tuple[str, ...]]  # those with one value at each time
    _observed: ClassVar[tuple[str, ...]] = ()  # the observables that are series too
    _scores: ClassVar[tuple[str, ...]]

    case: Case
    """The inputs, and the versions of the software."""
    time: Array
    """Seconds since the start, [time]."""
    moments: BulkState
    """The moments: [time], [time, member] for an ensemble, or [time, level] in a column."""
    spectra: Spectra | None
    """The spectrum at each time, and in a column at each level; None for a bulk scheme. Of an
    ensemble, the mean."""
    cpu_seconds: float
    """The cost of the run, set-up included."""
    final_state: Array
    """The method's private state at the last time, from which the run resumes."""

    @classmethod
    @abc.abstractmethod
    def _fields(cls, evolution: Evolution, states: Array, found: Any, case: Case) -> dict[str, Any]:
        """The fields that stacked states give, with what `evolution` described of them."""

    @classmethod
    @abc.abstractmethod
    def _water_drift(cls, fields: dict[str, Any], water: float, case: Case) -> float:
        """The greatest error in the water budget, over the water. A box began with `water`."""

    @abc.abstractmethod
    def _variables(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        """What a file holds of this kind of record alone, with its dimensions."""

    @classmethod
    @abc.abstractmethod
    def _stored_fields(cls, stored: Any) -> dict[str, Any]:
        """The inverse of `_variables`, from a `StoredResult`."""

    @property
    @abc.abstractmethod
    def _axes(self) -> tuple[str, ...]:
        """The dimensions of the moments."""

    @property
    @abc.abstractmethod
    def kernel(self) -> CollisionKernel:
        """The run's kernel."""

    @property
    def threshold(self) -> float:
        """The radius in m that separates cloud from rain."""
        return self.case.threshold

    @property
    def assumed_shape(self) -> str | None:
        """In words, the spectrum that a scheme's observables assume; None for a solver's run."""
        return None if isinstance(drops := self._drops, Spectra) else str(drops)

    @abc.abstractmethod
    def _assumed(self, nu: float | None) -> AssumedSpectra:
        """The spectra behind a scheme's moments, with the scheme's own ν if it has one."""

    @property
    def _drops(self) -> Observables[Array]:
        # A flow has only the mean of its spectra.
        if self.spectra is not None and "x" not in self._axes:
            return self.spectra
        nu = self.case.method.options.get("nu")
        return self._assumed(nu if isinstance(nu, int | float) and nu > -1 else None)

    def _moments_between(self, radii: Array, order: float) -> Array:
        return self._drops._moments_between(radii, order)

    def _mass_density(self, radii: Array) -> Array:
        return self._drops._mass_density(radii)

    def _mass_moment(self, order: float) -> Array:
        return self._drops._mass_moment(order)

    def _rain_rate(self) -> Array:
        return self._drops._rain_rate()

    def citations(self) -> list[str]:
        """The papers to cite for this run's kernel and method."""
        return list(self.case.references)

    def __repr__(self) -> str:
        case = self.case
        return (
            f"<{type(self).__name__}: {case.cloud.label}, kernel {case.kernel.label}, "
            f"{case.method.label}, {self.time.size} outputs to {self.time[-1]:g} s>"
        )


@attrs.frozen(eq=False, kw_only=True, repr=False)
class History(Record):
    """The data of a `Result`, without its files and plots."""

    _title = "Cloud"
    _series = SERIES
    _observed = tuple(OBSERVABLES)
    _scores: ClassVar[tuple[str, ...]] = ("t10", "t50")

    rates: ProcessRates | None
    """The method's own process rates, [time]; None if it has none to give."""

    @classmethod
    def _fields(cls, evolution: Evolution, states: Array, found: Any, case: Case) -> dict[str, Any]:
        outline = evolution.outline(states) if evolution.outline else found  # as in a sweep
        fields = fields_of_drops(outline, case.air_density, case) | {"rates": None}
        if evolution.outline:
            fields["spectra"] = found
        if fields["spectra"] is not None and found.water.ndim == 3:
            # Only the mean of an ensemble's spectra, since all of them could fill the memory.
            amounts = (found.number, found.water, found.overflow)
            fields["spectra"] = Spectra(found.edges, *(each.mean(axis=1) for each in amounts))
        if evolution.rates:  # each as a series, even if it was left out or given as one number
            rates = attrs.asdict(evolution.rates(states), recurse=False).items()
            fields["rates"] = ProcessRates(
                **{
                    key: rate if np.ndim(rate) else np.full(len(states), rate)
                    for key, rate in rates
                }
            )
        return fields

    @classmethod
    def _water_drift(cls, fields: dict[str, Any], water: float, case: Case) -> float:
        total = fields["moments"].cloud_water + fields["moments"].rain_water
        # A real volume of air holds the cloud's water only on average.
        drift = np.abs(total - (total[0] if case.spread == "physical" else water)).max()
        return float(drift / (water + 1e-291))

    @property
    def _axes(self) -> tuple[str, ...]:
        return ("time", "member")[: self.moments.cloud_water.ndim]

    def _variables(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        found: dict[str, tuple[tuple[str, ...], Array]] = {}
        if "member" in self._axes:
            found = {f"member_{key}": (self._axes, getattr(self.moments, key)) for key in MOMENTS}
        for name in RATES if self.rates else ():
            rate = np.broadcast_to(getattr(self.rates, name), self.time.shape)
            if name != "breakup_raindrops" or rate.any():
                found[name] = (("time",), rate)
        if self.spectra is not None:
            widths = np.diff(np.log(self.spectra.edges))
            found["mass_density"] = (("time", "radius"), self.spectra.water / widths)
        return found

    @classmethod
    def _stored_fields(cls, stored: Any) -> dict[str, Any]:
        ensemble = "member" in stored
        axes = ("time", "member")[: 1 + ensemble]
        fields = stored.drops(axes, stored.case.air_density, "member_" * ensemble)
        rates = {name: stored.read(name, "time") for name in stored.rates}
        newer = {name: np.zeros(len(fields["moments"].cloud_water)) for name in RATES}
        return {**fields, "rates": ProcessRates(**newer | rates) if rates else None}

    @property
    def cloud_number(self) -> Array:
        """Droplets per m³, [time]. Like the other three moments, the mean over any members."""
        return self._mean("cloud_number")

    @property
    def cloud_water(self) -> Array:
        """Cloud water in kg/m³, [time]."""
        return self._mean("cloud_water")

    @property
    def rain_number(self) -> Array:
        """Raindrops per m³, [time], without those that have left the top of the grid."""
        return self._mean("rain_number")

    @property
    def rain_water(self) -> Array:
        """Rain water in kg/m³, [time], with `overflow_water`."""
        return self._mean("rain_water")

    @property
    def overflow_water(self) -> Array:
        """The part of `rain_water` that has left the top of the grid, [time]."""
        return np.zeros_like(self.time) if self.spectra is None else self.spectra.overflow

    @property
    def rain_fraction(self) -> Array:
        """The share of the water that is rain, [time]."""
        return ratio(self.rain_water, self.cloud_water + self.rain_water)

    @property
    def spread(self) -> Spread | None:
        """What differences between a random solver's members, or seeds, mean: ``"physical"`` for
        those between real volumes of air, ``"numerical"`` for sampling error. None otherwise."""
        return self.case.spread

    def onset(self, fraction: float = 0.1) -> float:
        """When this share of the water is first rain, in s; NaN if that is never reached."""
        curve = self.rain_fraction
        time = crossing_time(self.time, curve, _share(fraction))
        after = int(np.searchsorted(self.time, time))
        if 0 < after < curve.size and curve[after] - curve[after - 1] > _UNRESOLVED_RISE:
            warn(
                f"Rain sets in too fast for outputs {self.case.every:g} s apart, so the time of "
                "onset is only rough. Shorten every."
            )
        return time

    def scores(self) -> dict[str, float]:
        """``t10`` and ``t50``: the times at which a tenth and half of the water are rain."""
        return {"t10": self.onset(0.1), "t50": self.onset(0.5)}

    def member_onsets(self, fraction: float = 0.1) -> Array:
        """`onset` for each member of a stochastic ensemble, [member]."""
        paths = self.moments.rain_fraction.reshape(self.time.size, -1).T
        return np.array([crossing_time(self.time, path, _share(fraction)) for path in paths])

    def moment(self, order: float) -> Array:
        """∫ xᵖ n(x) dx over the drops on the grid, in kgᵖ/m³, [time]."""
        return self._spectral("moment").moments_between([0, np.inf], order)[:, 0]

    def mass_density(self, radii: ArrayLike) -> Array:
        """dm/dln r in kg/m³, [time, radius]."""
        return self._spectral("mass_density").mass_density(radii)

    def _mean(self, name: str) -> Array:
        values: Array = getattr(self.moments, name)
        return values if values.ndim == 1 else values.mean(axis=1)

    def _spectral(self, wanted: str) -> Spectra:
        if self.spectra is None:
            raise InputError(
                f"{wanted} needs a spectrum, and the scheme {self.case.method.name!r} has only "
                f"{', '.join(MOMENTS)}. Run a solver for it."
            )
        return self.spectra


def fields_of_drops(drops: Spectra | BulkState, air_density: Any, case: Case) -> dict[str, Any]:
    """A record's moments and spectra."""
    if isinstance(drops, BulkState):
        return {"moments": drops, "spectra": None}
    *others, rain = bins.split(drops.edges, drops.number, drops.water, case.threshold)
    moments = unchecked_state(*others, rain + drops.overflow, np.full(rain.shape, air_density))
    return {"moments": moments, "spectra": drops}


def main_series(run: Record) -> dict[str, Array]:
    """The series that tables and sweeps keep, each with one value at each time."""
    return {name: getattr(run, name) for name in run._series}


def _share(fraction: float) -> float:
    return as_number(fraction, "fraction", above=0, at_most=1)
