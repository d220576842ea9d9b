"""The solver's options, and how its tolerance sets the cells, the quadrature and the steps."""

import math
from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.numerics import vector_level
from sbrp_solvers.spectral._galerkin._cells import TERMS, Cells
from sbrp_solvers.spectral._galerkin._compiled import Loop
from sbrp_solvers.spectral._galerkin._jumps import jumps
from sbrp_solvers.spectral._galerkin._layout import halve, place_edges, widths_for
from sbrp_solvers.spectral._galerkin._problem import Problem
from sbrp_solvers.spectral._galerkin._reuse import reuse
from sbrp_solvers.spectral._galerkin._table import tabulate

MAX_CELLS = 400
"""Their table fills about 120 MiB."""
MAX_STEPS = 200_000

_USUAL_TOLERANCE = 1e-3
_USUAL_BINS_IN_A_CELL = 12
_MOST_HALVINGS = 4
_USUAL_BATCH = 96

# Each of these is in units of the tolerance.
_MISFIT = 2.0  # the share of the water that a cell may misplace at the start
_ROUGH = 40.0  # the unresolved share of the kernel on a pair of cells; such errors mostly cancel
_STEP_ERROR = 1.0
_RIPPLE = 1e-3  # the most water that a ripple ahead of the tail is taken to hold
_TRACE = 1e-5  # the share of the water that idle drops could hold if they grew to the top


@final
@attrs.frozen(kw_only=True)
class Galerkin(sbrp.SpectrumSolver):
    """Fourth-order discontinuous Galerkin method with error-controlled steps."""

    name = "galerkin"

    tolerance: float = sbrp.option(
        _USUAL_TOLERANCE,
        doc="rough relative error of the onset time and the spectrum",
        at_least=1e-6,
        at_most=0.1,
    )
    smallest: float = sbrp.option(
        0.4e-6, unit="m", doc="radius at which the grid begins", at_least=1e-10, at_most=0.02
    )
    largest: float = sbrp.option(
        10e-3, unit="m", doc="radius that the grid reaches", above=0, at_most=1e3
    )

    def __attrs_post_init__(self) -> None:
        if self.largest < 2 * self.smallest:
            raise sbrp.InputError(
                f"largest ({self.largest:g} m) must be at least twice smallest "
                f"({self.smallest:g} m). Plain numbers are radii in metres."
            )

    @property
    def batch_size(self) -> int:
        """About half a second's work."""
        return max(round(_USUAL_BATCH * min(self._scale, 1) ** 2), 1)

    def probe_values(self, kernel: sbrp.CollisionKernel) -> tuple[()]:
        """None: its options say what it computes, and a trial run would double a run's cost."""
        return ()

    def prepare(
        self, cloud: sbrp.Spectrum, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        span = self.smallest, self.largest
        known_as = sbrp.Fingerprint.of(kernel), kernel.jumps, _beyond_the_probes(kernel, *span)
        radii = reuse((known_as, span), lambda: jumps(kernel, *span))
        layout = (*span, threshold, radii, widths_for(cloud), self._scale)
        edges = reuse(layout, lambda: place_edges(*layout))
        cells, coefficients = self._fitted(edges, cloud)
        table = reuse(
            (known_as, self, cells.edges.tobytes()),
            lambda: tabulate(cells, kernel, sbrp.drop_mass(radii), _ROUGH * self.tolerance),
        )
        start = cells.state(cloud, coefficients)
        trace = _TRACE * self.tolerance * start[::TERMS].sum() * cells.middle / cells.masses[-1]
        loop = Loop(cells, table, trace, _STEP_ERROR * self.tolerance, MAX_STEPS, vector_level())
        split = min(int(np.searchsorted(cells.edges, threshold)), len(cells))
        problem = Problem(cells, table, loop, split, _RIPPLE * self.tolerance)
        return sbrp.Evolution(
            start=start,
            advance=problem,
            advance_through=problem.advance_through,
            describe=problem.spectra,
            outline=problem.outline,
            rates=problem.rates,
        )

    @property
    def _scale(self) -> float:
        """The cells' widths over their usual ones."""
        looser = self.tolerance / _USUAL_TOLERANCE
        # Cells wider than usual barely resolve the tail, and their error grows at twice the order.
        return math.pow(looser, 1 / TERMS if looser < 1 else 0.5 / TERMS)

    def _fitted(self, edges: Array, cloud: sbrp.Spectrum) -> tuple[Cells, Array]:
        """The cells, halved where the cloud is too narrow for them, and its coefficients."""
        for halvings in range(_MOST_HALVINGS + 1):
            cells = self._cells(edges)
            coefficients, misfit = cells.fit(cloud)
            # Detail matters less the finer it is, and a measured spectrum has no end of it.
            coarse = misfit > _MISFIT * self.tolerance * coefficients[:, 0].sum() * 2**halvings
            if not coarse.any() or len(cells) + np.count_nonzero(coarse) > MAX_CELLS:
                break
            edges = halve(edges, coarse)
        return cells, coefficients

    def _cells(self, edges: Array) -> Cells:
        if edges.size - 1 > MAX_CELLS:
            raise sbrp.InputError(
                f"This grid has {edges.size - 1} cells; the limit is {MAX_CELLS}. Raise the "
                "tolerance, narrow the range of radii, or have the kernel declare fewer jumps."
            )
        # The error of the reported bins is of second order, so they must shrink the faster.
        parts = math.ceil(_USUAL_BINS_IN_A_CELL / self._scale)
        return reuse((edges.tobytes(), parts), lambda: Cells(edges, parts))


def _beyond_the_probes(kernel: sbrp.CollisionKernel, smallest: float, largest: float) -> bytes:
    """Values for a grid that reaches past the sizes of a fingerprint."""
    if smallest >= 0.2e-6 and largest <= 10e-3:
        return b""
    return kernel.table(sbrp.drop_mass(np.geomspace(smallest, largest, 26)[1:-1])).tobytes()
