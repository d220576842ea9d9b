"""A bulk scheme's run in a box: many steps in one call, and many clouds as cells of one array."""

from collections.abc import Callable, Hashable, Sequence
from typing import Self, final

import attrs
import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._model.bulk import ratio
from sbrp_core._model.evolution import BatchedAdvance, equal_steps
from sbrp_core._tracing.program import Stepper

_MOST_STEPS = 8192  # in one call
_OUTPUTS = 64  # between two looks at the rain


@final
@attrs.frozen(eq=False)
class SchemeAdvance(BatchedAdvance):
    """The `advance` of a state that is the moments."""

    stepper: Callable[[], Stepper]
    """Gives the same each time, and traces the scheme when first called."""
    untraced: Stepper
    identify: Callable[[], Hashable]
    air_density: float
    dt: float

    def __call__(self, state: Array, seconds: float) -> Array:
        return self._after(self.stepper(), state[:, None], seconds)[:, 0]

    def without_tracing(self, state: Array, seconds: float) -> Array:
        """The same, for a step or two, which cost less than a trace."""
        return self._after(self.untraced, state[:, None], seconds)[:, 0]

    @property
    def batch_key(self) -> Hashable:
        return self.identify(), self.air_density, self.dt

    @classmethod
    def together(
        cls,
        runs: Sequence[Self],
        states: Sequence[Array],
        spans: Sequence[Array],
        until: Sequence[float],
    ) -> list[Array]:
        run, shared = runs[0], spans[0]
        alike = all(np.array_equal(shared, span) for span in spans[1:])
        if not alike or (len(runs) == 1 and not run.stepper().program):
            return [np.empty((0, state.size)) for state in states]
        later = np.empty((len(runs), shared.size, states[0].size))
        cells, going = np.stack(states, axis=1), np.arange(len(runs))
        ends = np.full(len(runs), shared.size)
        for first in range(0, shared.size, _OUTPUTS):
            found = run._through(cells, shared[first : first + _OUTPUTS])
            later[going, first : first + len(found)] = found.transpose(2, 0, 1)
            # The driver takes a failed step again, and says why it failed.
            failed = ~np.isfinite(found.sum(axis=1))
            with np.errstate(invalid="ignore"):
                rain = ratio(found[:, 3], found[:, 1] + found[:, 3])
            stops = failed | (rain >= np.asarray(until)[going])
            at, cell = stops.argmax(axis=0), np.arange(going.size)
            stopped = stops[at, cell]
            ends[going[stopped]] = (first + at + ~failed[at, cell])[stopped]
            cells, going = found[-1][:, ~stopped], going[~stopped]
            if not going.size:
                break
        return [own[:end] for own, end in zip(later, ends, strict=True)]

    def _through(self, cells: Array, spans: Array) -> Array:
        """The cells after each span, [span, row, cell]."""
        stepper = self.stepper()
        counts, lengths = zip(*(equal_steps(span, self.dt) for span in spans.tolist()), strict=True)
        if not stepper.program or sum(counts) > _MOST_STEPS:
            return np.array([cells := self._after(stepper, cells, span) for span in spans.tolist()])
        steps = stepper.program.iterate(cells, self._forcing(np.repeat(lengths, counts)))
        found: Array = steps[np.cumsum(counts) - 1]
        return found

    def _after(self, stepper: Stepper, cells: Array, seconds: float) -> Array:
        count, dt = equal_steps(seconds, self.dt)
        for done in range(0, count, _MOST_STEPS):
            forcing = self._forcing(np.full(min(count - done, _MOST_STEPS), dt))
            cells = stepper(cells, np.broadcast_to(forcing, (len(forcing), 2, cells.shape[1])))
        return cells

    def _forcing(self, lengths: Array) -> Array:
        return np.stack([np.full_like(lengths, self.air_density), lengths], axis=1)[..., None]
