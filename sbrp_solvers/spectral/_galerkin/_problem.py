"""One cloud and one kernel on their cells: the steps, the process rates and the work done."""

import math
from collections.abc import Hashable, Sequence
from typing import Self, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.numerics import BatchedAdvance
from sbrp_solvers.spectral._galerkin._cells import Cells
from sbrp_solvers.spectral._galerkin._compiled import Loop, advance_loops, fill_bins, fill_cells
from sbrp_solvers.spectral._galerkin._table import Table

_STEPS_IN_COMPANY = 3000  # after which a run goes on alone, and holds up no other


@final
@attrs.frozen(eq=False)
class Problem(BatchedAdvance):
    """What stands behind the solver's `Evolution`."""

    cells: Cells
    table: Table
    loop: Loop
    split: int
    """The first cell of rain."""
    ripple: float
    """The greatest share of the water that a cell ahead of the tail may hold and not be shown."""

    @property
    def batch_key(self) -> Hashable:
        return self.table, self.split

    @classmethod
    def together(
        cls,
        runs: Sequence[Self],
        states: Sequence[Array],
        spans: Sequence[Array],
        until: Sequence[float],
    ) -> list[Array]:
        return advance_loops(
            [run.loop for run in runs],
            list(map(np.ascontiguousarray, states)),
            list(map(np.ascontiguousarray, spans)),
            runs[0].split,
            list(until),
            _STEPS_IN_COMPANY,
        )

    def __call__(self, state: Array, seconds: float) -> Array:
        """The state after `seconds`."""
        later: Array = self.advance_through(state, np.array([seconds], dtype=float))[0]
        return later

    def advance_through(self, state: Array, spans: Array) -> Array:
        """The state after each of these spans of seconds in turn, [span, state]."""
        state, spans = np.ascontiguousarray(state), np.ascontiguousarray(spans)
        (states,) = advance_loops([self.loop], [state], [spans], self.split, [math.inf], 2**62)
        if len(states) < len(spans):
            raise sbrp.InputError(
                f"'galerkin' gave up after {self.loop.steps} steps: drops collide too fast for so "
                "long a run. Check the units of the kernel and the water, end the run sooner, or "
                "lower the solver's largest radius if the kernel grows without bound."
            )
        return states

    def spectra(self, states: Array) -> sbrp.Spectra:
        """The spectra of states stacked in time."""
        states, cells = np.ascontiguousarray(states), self.outline(states)
        held = fill_bins(states, cells.number, cells.water, self.cells)
        return sbrp.Spectra(self.cells.bin_edges.copy(), *held, cells.overflow)

    def outline(self, states: Array) -> sbrp.Spectra:
        """The same with a bin for each cell."""
        states = np.ascontiguousarray(states)
        number, water = fill_cells(states, self.cells, self.split, self.ripple)
        return sbrp.Spectra(self.cells.edges, number[:, :-1], water[:, :-1], water[:, -1].copy())

    def rates(self, states: Array) -> sbrp.ProcessRates:
        """The right-hand side, split by whether each drop of a pair is cloud or rain."""
        split, to_number = self.split, self.cells.to_number
        cloud, rain = (0, split), (split, len(self.cells))
        # Droplets change the number of raindrops only by pushing them over the top of the grid.
        masses = self.cells.masses
        topmost = max(np.searchsorted(masses, masses[-1] - masses[split]) - 1, split), rain[1]
        ranges = np.array([cloud + cloud, cloud + rain, topmost + cloud, rain + rain], np.intp)
        terms = self.loop.tendencies(np.ascontiguousarray(states), ranges)
        water = terms[..., 0]
        number = water[..., :-1] * to_number[:, 0] + terms[..., :-1, 1] * to_number[:, 1]
        droplets, raindrops = number[..., :split].sum(axis=-1), number[..., split:].sum(axis=-1)
        rates = {
            "autoconversion": water[0, :, split:].sum(axis=-1),
            "accretion": -water[1, :, :split].sum(axis=-1),
            "autoconversion_raindrops": raindrops[0],
            "autoconversion_droplets": 2 * raindrops[0],
            "accretion_droplets": -droplets[1],
            "cloud_self_collection": -droplets[0] - 2 * raindrops[0],
            "rain_self_collection": -raindrops[2] - raindrops[3],
        }
        return sbrp.ProcessRates(**{name: np.maximum(rate, 0) for name, rate in rates.items()})
