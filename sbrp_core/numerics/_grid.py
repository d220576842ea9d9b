"""The geometric mass grid of the classical bin methods."""

import math
from collections.abc import Iterator
from typing import final

import attrs
import numpy as np

from sbrp_core._model import bins, slips
from sbrp_core._model.binned import Spectra
from sbrp_core._model.drops import Array, drop_mass
from sbrp_core._model.errors import InputError
from sbrp_core._model.evolution import equal_steps
from sbrp_core._model.options import option
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._model.spectrum import Spectrum
from sbrp_core.numerics._projection import project

MAX_BINS = 4096
"""The most bins that a solver may take: their table of pairs alone fills 128 MiB."""

_PAIRS_IN_A_BATCH = 10**7  # a fraction of a second, even for a slow loop
_STEEPEST_CHANGE = 20.0  # in ln(water) across one bin; beside an empty bin it would be endless


@final
@attrs.frozen
class Grid:
    """`bins` nodes from the radius `smallest`, whose mass doubles every `bins_per_doubling`."""

    smallest: float
    bins_per_doubling: float
    bins: int

    def __attrs_post_init__(self) -> None:
        if self.bins > MAX_BINS:
            raise InputError(
                f"This grid has {self.bins} bins, whose pairs would need "
                f"{8 * self.bins**2 / 2**30:.3g} GiB a table; the limit is {MAX_BINS} bins. "
                "Lower bins_per_doubling or narrow the range."
            )
        if self.bins < 3:
            raise InputError("A grid needs three bins or more. Put largest well above smallest.")
        if math.log2(self.smallest) + self.bins / (3 * self.bins_per_doubling) > 10:
            raise InputError("This grid reaches drops of over a kilometre. Give it fewer bins.")

    @property
    def masses(self) -> Array:
        """The mass in kg at each node, the geometric centre of its bin."""
        return drop_mass(self.smallest) * np.exp2(np.arange(self.bins) / self.bins_per_doubling)

    @property
    def edges(self) -> Array:
        """The radii in m that bound the bins."""
        halfway = np.arange(self.bins + 1) - 0.5
        return self.smallest * np.exp2(halfway / (3 * self.bins_per_doubling))

    def water_state(self, cloud: Spectrum) -> Array:
        """The state of a one-moment method: the water in each bin, then the overflow."""
        _, water, overflow = project(cloud, self.edges)
        return np.append(water, overflow)

    def spectra(self, states: Array) -> Spectra:
        """Spectra from such states, [time, bin + 1]. A bin's neighbours give it its slope."""
        water = states[:, :-1]
        changes = np.diff(np.log(np.maximum(water, 1e-300)), axis=-1)
        changes = np.clip(changes, -_STEEPEST_CHANGE, _STEEPEST_CHANGE)
        left = np.concatenate([changes[:, :1], changes], axis=-1)
        right = np.concatenate([changes, changes[:, -1:]], axis=-1)
        # Van Leer's monotonised central slope: no new peaks beside a gap.
        size = np.minimum(2 * np.minimum(np.abs(left), np.abs(right)), np.abs(left + right) / 2)
        change = np.where(left * right > 0, np.copysign(size, left), 0.0)
        mean_mass = bins.mean_mass(self.edges, change * self.bins_per_doubling / math.log(2))
        return Spectra(self.edges, water / mean_mass, water, states[:, -1])


@attrs.frozen(kw_only=True)
class GridSolver(SpectrumSolver):
    """A solver on a geometric `grid`, with the options that describe it."""

    bins_per_doubling: int = option(4, doc="bins in which the mass doubles", at_least=1)
    smallest: float = option(0.589e-6, unit="m", doc="radius of the first node", at_least=1e-10)
    largest: float = option(10e-3, unit="m", doc="radius that the grid reaches", above=0)
    bins: int | None = option(None, doc="number of bins, in place of largest", at_least=3)

    def __attrs_post_init__(self) -> None:
        slips.check_radius(self.smallest, "smallest")
        _ = self.grid  # an impossible grid is refused when it is asked for, not when it is run

    @property
    def grid(self) -> Grid:
        """The grid that the options describe."""
        doublings = 3 * math.log2(self.largest / self.smallest)
        count = self.bins or math.ceil(doublings * self.bins_per_doubling) + 1
        return Grid(self.smallest, self.bins_per_doubling, count)


def step_batches(seconds: float, dt: float, bins: int) -> Iterator[tuple[int, float]]:
    """`equal_steps` as (count, length) in batches. Python sees a Ctrl-C between two of them."""
    count, length = equal_steps(seconds, dt)
    batch = max(2 * _PAIRS_IN_A_BATCH // bins**2, 1)
    for done in range(0, count, batch):
        yield min(batch, count - done), length
