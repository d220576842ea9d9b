"""The built-in spectrum solvers."""

import sbrp_core as sbrp


@sbrp.hookimpl
def register_solvers() -> list[type[sbrp.SpectrumSolver]]:
    return []
