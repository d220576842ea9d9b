"""Shima's super-droplet method, for sbrp."""

import sbrp_core as sbrp
from sbrp_sdm._solver import SuperDroplets

__all__ = ["SuperDroplets"]


@sbrp.hookimpl
def register_solvers() -> list[type[sbrp.SpectrumSolver]]:
    return [SuperDroplets]
