"""The closed box, in which drops only collide."""

from typing import Any, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, PluginError, warn
from sbrp_core._environments.environment import Environment, Method
from sbrp_core._model.bulk import DEFAULT_AIR_DENSITY, BulkState
from sbrp_core._model.evolution import Evolution
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme, declared_moments
from sbrp_core._records.history import History, Record
from sbrp_core._spectra.binned import Spectra
from sbrp_core._spectra.spectrum import Spectrum

_OVERFLOW_THAT_MATTERS = 1e-3  # as a share of the water
_MISPLACED_THAT_MATTERS = 0.15


@final
@attrs.frozen(init=False, eq=False)
class Box(Environment):
    """What a spectrum stands for when it is given in place of an environment."""

    _record = History
    _default_solver = "galerkin"
    _default_schemes = ("sbrp", "calibrated")
    _output_interval = 60.0

    cloud: Spectrum
    air_density: float

    def __init__(self, cloud: Spectrum, air_density: float) -> None:
        # The other environments' options mean nothing here, and checking them takes time.
        object.__setattr__(self, "collisions", True)
        object.__setattr__(self, "cloud", cloud)
        object.__setattr__(self, "air_density", air_density)

    def prepare(self, method: Method, kernel: CollisionKernel, threshold: float) -> Evolution:
        if isinstance(method, BulkScheme):
            extra = declared_moments(method)
            method.check_cloud(self.cloud, kernel)
            start = BulkState.from_spectrum(self.cloud, threshold, self.air_density, extra)
            evolution: object = method.prepare(start, kernel, threshold)
        else:
            evolution = method.prepare(self.cloud, kernel, threshold)
        if not isinstance(evolution, Evolution):
            raise PluginError(f"{method.name!r} must return an Evolution from prepare.")
        return evolution

    def typical_cloud(self) -> Spectrum:
        return self.cloud

    @property
    def _subject(self) -> Spectrum:
        return self.cloud

    def _check_settings(self, until: float | None, air_density: float) -> None:
        """A box takes both."""

    def _check_start(self, start: Spectra | BulkState, name: str) -> None:
        if isinstance(start, Spectra):
            _warn_of_unresolved_start(self.cloud, start, name)

    def _check_run(self, fields: dict[str, Any]) -> None:
        if fields["spectra"] is not None:
            _warn_of_overflow(fields["spectra"], self.cloud.moment(1))


def environment_of(cloud: object, air_density: float = DEFAULT_AIR_DENSITY) -> Environment:
    """The environment itself, or the box that holds a spectrum."""
    if isinstance(cloud, Environment):
        return cloud
    if isinstance(cloud, Spectrum):
        return Box(cloud, air_density)
    hint = " To continue a run, call its resume method." if isinstance(cloud, Record) else ""
    hint += " Make one with make_column or make_environment." if isinstance(cloud, str) else ""
    hint += " Make one from a function with spectrum_from." if callable(cloud) else ""
    raise InputError(
        "The cloud must be a spectrum, such as Gamma(water=1e-3, radius=10e-6), or a column or "
        f"other environment, not a {type(cloud).__name__}.{hint}"
    )


def _warn_of_overflow(spectra: Spectra, water: float) -> None:
    # What lay above the grid from the start was reported when the cloud was projected.
    if spectra.overflow[-1] - spectra.overflow[0] > _OVERFLOW_THAT_MATTERS * water:
        warn(
            f"{spectra.overflow[-1] / water:.1%} of the water has left the top of the grid "
            f"({spectra.edges[-1] * 1e3:.3g} mm). It counts as rain (overflow_water) but collects "
            "no more drops. Raise the solver's largest radius, or end the run sooner."
        )


def _warn_of_unresolved_start(cloud: Spectrum, start: Spectra, name: str) -> None:
    """Compare the cloud with the solver's version of it, on a grid four times as fine."""
    water, logarithms = start.water[0], np.log(start.edges)
    # Only a sharp peak can be unresolved, and the comparison would slow every fast run.
    if not (water > water.sum() * np.minimum(3 * np.diff(logarithms), 0.25)).any():
        return
    cuts = np.exp(np.interp(np.arange(4 * water.size + 1) / 4, range(water.size + 1), logarithms))
    difference = cloud.moments_between(cuts, 1) - start.moments_between(cuts, 1)[0]
    misplaced = np.maximum(difference, 0).sum() / water.sum()
    if misplaced > _MISPLACED_THAT_MATTERS:
        warn(
            f"The starting spectrum is not resolved: it is narrower than the grid of {name!r}, "
            f"which puts {misplaced:.0%} of the water at other sizes. The onset of rain then "
            "depends on the grid. Give the cloud its real width, or refine the grid (more bins "
            "or a lower tolerance) until the answer settles."
        )
