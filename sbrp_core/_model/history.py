"""What a run recorded, and the quantities that follow from it."""

import abc
from typing import TypedDict

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._model.binned import Spectra
from sbrp_core._model.bulk import MOMENTS, BulkState, ProcessRates, ratio
from sbrp_core._model.case import Case
from sbrp_core._model.drops import Array
from sbrp_core._model.errors import InputError, warn
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.onset import crossing_time
from sbrp_core._model.units import as_number

_UNRESOLVED_RISE = 1 / 3  # in the rain fraction, from one output to the next
SERIES = (*MOMENTS, "overflow_water")


class HistoryFields(TypedDict):
    """The fields of a `History`, from the layers that lie below `Result` and cannot make one."""

    case: Case
    time: Array
    moments: BulkState
    spectra: Spectra | None
    rates: ProcessRates | None
    cpu_seconds: float
    final_state: Array


@attrs.frozen(eq=False, kw_only=True, repr=False)
class History(abc.ABC):
    """The data of a `Result`, without its files and plots."""

    case: Case
    """The inputs, and the versions of the software."""
    time: Array
    """Seconds since the start, [time]."""
    moments: BulkState
    """The four moments, [time], or [time, member] for a stochastic ensemble."""
    spectra: Spectra | None
    """The spectrum at each time; None for a bulk scheme."""
    rates: ProcessRates | None
    """The method's own process rates, [time]; None if it has none to give."""
    cpu_seconds: float
    """The cost of the run, set-up included."""
    final_state: Array
    """The method's private state at the last time, from which the run resumes."""

    @property
    @abc.abstractmethod
    def kernel(self) -> CollisionKernel:
        """The run's kernel."""

    @property
    def threshold(self) -> float:
        """The radius in m that parts cloud from rain."""
        return self.case.threshold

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

    def citations(self) -> list[str]:
        """The papers to cite for this run's kernel and method."""
        return list(self.case.references)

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

    def __repr__(self) -> str:
        case = self.case
        return (
            f"<{type(self).__name__}: {case.cloud.label}, kernel {case.kernel.label}, "
            f"{case.method.label}, {self.time.size} outputs to {self.time[-1]:g} s>"
        )


def _share(fraction: float) -> float:
    return as_number(fraction, "fraction", above=0, at_most=1)
