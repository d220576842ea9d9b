"""Grids, projection and time steps, for authors of solvers and schemes."""

from sbrp_core._model.bulk import unchecked_state
from sbrp_core._model.bulk_step import positive_step
from sbrp_core._model.evolution import equal_steps
from sbrp_core._model.tracing.program import Program, trace
from sbrp_core._model.vectors import vector_level
from sbrp_core.numerics._grid import Grid, GridSolver, step_batches
from sbrp_core.numerics._projection import project
from sbrp_core.numerics._step_control import controlled_steps

__all__ = [
    "Grid",
    "GridSolver",
    "Program",
    "controlled_steps",
    "equal_steps",
    "positive_step",
    "project",
    "step_batches",
    "trace",
    "unchecked_state",
    "vector_level",
]
