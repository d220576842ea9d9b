"""The spectrum solver: a numerical method for the kinetic collection equation."""

import abc
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from sbrp_core._base.errors import InputError
from sbrp_core._base.plugin import Plugin
from sbrp_core._model.evolution import Evolution, moments_after_a_step
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.microphysics import Microphysics
from sbrp_core._model.particles import Particles
from sbrp_core._physics.drops import DEFAULT_THRESHOLD
from sbrp_core._spectra.distributions import Gamma
from sbrp_core._spectra.spectrum import Spectrum


class SpectrumSolver(Plugin):
    """A method that follows the whole spectrum. Subclasses supply `prepare`."""

    supports_breakup: ClassVar[bool] = False
    """Whether it follows a kernel's `breakup`. If not, such a kernel is refused."""

    @abc.abstractmethod
    def prepare(self, cloud: Spectrum, kernel: CollisionKernel, threshold: float) -> Evolution:
        """Discretise the problem. The same arguments must always give the same grid.

        The driver splits the spectra at the radius `threshold`; it is passed for solvers that
        gain from an edge there.
        """

    def prepare_column(
        self,
        column: Any,  # noqa: ARG002
        kernel: CollisionKernel,  # noqa: ARG002
        threshold: float,  # noqa: ARG002
    ) -> Microphysics:
        """Make it ready for a column or other `Environment`. Without this it has only the box."""
        raise InputError(
            f"The solver {self.name!r} runs in a box only. For a column choose one such as lfm."
        )

    def prepare_particles(
        self,
        kernel: CollisionKernel,  # noqa: ARG002
        threshold: float,  # noqa: ARG002
    ) -> Particles | None:
        """Make it ready for a `Parcel`, if it follows single drops. Bins use `prepare_column`."""
        return None

    @property
    def batch_size(self) -> int:
        """The most runs that a sweep hands to a worker at once, for a `BatchedAdvance`."""
        return 1

    def probe_values(self, kernel: CollisionKernel) -> ArrayLike:
        """The moments of a cloud with drizzle after a short run, for its `Fingerprint`."""
        cloud = Gamma(water=1e-3, radius=12e-6) + Gamma(water=1e-4, radius=60e-6)
        return moments_after_a_step(self.prepare(cloud, kernel, DEFAULT_THRESHOLD))
