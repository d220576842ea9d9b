"""The spectrum solver: a numerical method for the kinetic collection equation."""

import abc

from sbrp_core._model.evolution import Evolution
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.plugin import Plugin
from sbrp_core._model.spectrum import Spectrum


class SpectrumSolver(Plugin):
    """A method that follows the whole spectrum. Subclasses supply `prepare`."""

    @abc.abstractmethod
    def prepare(self, cloud: Spectrum, kernel: CollisionKernel, threshold: float) -> Evolution:
        """Discretise the problem. The same arguments must always give the same grid.

        The driver splits the spectra at the radius `threshold`; it is passed for solvers that
        gain from an edge there.
        """
