"""What a solver or scheme hands to the driver."""

import abc
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Self, final

import attrs
import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._model.bulk import MOMENTS, BulkState, ProcessRates
from sbrp_core._model.case import Spread
from sbrp_core._model.profiles import Profiles
from sbrp_core._spectra.binned import Spectra


@final
@attrs.frozen(eq=False, kw_only=True)
class Evolution:
    """A problem made ready for one method. The driver does the rest.

    The state is one float array, laid out as the method likes. It must hold all that changes in
    time (a step-size guess or a noise counter too): it is what a saved run resumes from.
    """

    start: Array
    """The state at time zero."""
    advance: Callable[[Array, float], Array]
    """``advance(state, seconds)`` returns the later state. It may overwrite the one it is given."""
    describe: Callable[[Array], Spectra | BulkState | Profiles]
    """Turns states stacked along a first, time axis into `Spectra` (solvers) or a `BulkState`
    (schemes). A second axis counts the members of an ensemble, of whose spectra only the mean is
    kept. An environment gives its `Profiles`."""
    rates: Callable[[Array], ProcessRates] | None = None
    """Turns stacked states into process rates, [time], if the method knows them."""
    advance_through: Callable[[Array, Array], Array] | None = None
    """``advance_through(state, spans)`` gives what `advance` would after each span in turn,
    stacked. A solver whose steps take microseconds offers it to keep the GIL released."""
    outline: Callable[[Array], Spectra] | None = None
    """A cheaper `describe`, whose fewer bins hold the same cloud and rain. Sweeps need no more."""
    dt: float | None = None
    """The longest step in s, if steps are fixed; lets the driver refuse an endless run."""
    spread: Spread | None = None
    """For a random solver, whether its members differ as real volumes of air would
    (``"physical"``; each may then have its own water) or by sampling error (``"numerical"``)."""


class BatchedAdvance(abc.ABC):
    """An `Evolution.advance` that can take many outputs, and many runs of a sweep, in one call."""

    @abc.abstractmethod
    def __call__(self, state: Array, seconds: float) -> Array:
        """The later state of this run."""

    @property
    @abc.abstractmethod
    def batch_key(self) -> Hashable:
        """Runs of one method and kernel go together if these are equal."""

    @classmethod
    @abc.abstractmethod
    def together(
        cls,
        runs: Sequence[Self],
        states: Sequence[Array],
        spans: Sequence[Array],
        until: Sequence[float],
    ) -> list[Array]:
        """For each run, its states after each of its spans of seconds, as if it were alone.

        It should stop a run once its share `until` of the water is rain (never, if that is
        infinite). It may stop one sooner, even at once, and the driver goes on from there. The
        given states must stay as they are.
        """


def moments_after_a_step(evolution: Evolution) -> list[float]:
    """A few sums over the state after one step, or after a second if steps are not fixed."""
    state = evolution.advance(
        np.array(evolution.start, dtype=float), min(evolution.dt or 1.0, 60.0)
    )
    described = evolution.describe(np.asarray(state)[None])
    assert not isinstance(described, Profiles)
    if isinstance(described, Spectra):
        return [float(described.moments_between([0, np.inf], order).mean()) for order in (0, 1, 2)]
    return [float(getattr(described, name).mean()) for name in MOMENTS]


def equal_steps(seconds: float, dt: float) -> tuple[int, float]:
    """The count and length of the fewest equal steps, none longer than `dt`, that fill a span."""
    count = max(math.ceil(seconds / dt * (1 - 1e-12)), 1)
    return count, seconds / count
