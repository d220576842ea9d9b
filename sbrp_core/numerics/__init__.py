"""Grids, projection, time steps and threads, for authors of solvers and schemes."""

from sbrp_core._base.errors import collected_warnings
from sbrp_core._base.options import options_of
from sbrp_core._environments.advection import advect
from sbrp_core._environments.column_model import ColumnModel
from sbrp_core._environments.transport import sedimentation_step
from sbrp_core._model.breakup import Collisions
from sbrp_core._model.bulk import unchecked_state
from sbrp_core._model.bulk_step import exponential_step, positive_step
from sbrp_core._model.evolution import BatchedAdvance, equal_steps
from sbrp_core._model.microphysics import ACTIVATION_RADIUS, Microphysics, MoistAir, growth_in_step
from sbrp_core._model.particles import Particles
from sbrp_core._model.profiles import Profiles
from sbrp_core._records.onset import crossing_time
from sbrp_core._spectra.aerosol import AerosolMode
from sbrp_core._tracing.program import Program, trace
from sbrp_core._tracing.routines import Routine, name_nodes, routine
from sbrp_core._tracing.traced import look_up
from sbrp_core._tracing.vectors import vector_level
from sbrp_core.numerics._breakup import with_breakup
from sbrp_core.numerics._grid import Grid, GridSolver, step_batches
from sbrp_core.numerics._projection import project
from sbrp_core.numerics._step_control import controlled_steps
from sbrp_core.numerics._threads import thread_pool

__all__ = [
    "ACTIVATION_RADIUS",
    "AerosolMode",
    "BatchedAdvance",
    "Collisions",
    "ColumnModel",
    "Grid",
    "GridSolver",
    "Microphysics",
    "MoistAir",
    "Particles",
    "Profiles",
    "Program",
    "Routine",
    "advect",
    "collected_warnings",
    "controlled_steps",
    "crossing_time",
    "equal_steps",
    "exponential_step",
    "growth_in_step",
    "look_up",
    "name_nodes",
    "options_of",
    "positive_step",
    "project",
    "routine",
    "sedimentation_step",
    "step_batches",
    "thread_pool",
    "trace",
    "unchecked_state",
    "vector_level",
    "with_breakup",
]
