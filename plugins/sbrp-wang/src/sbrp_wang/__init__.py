"""The two-moment bin integral method of Wang, Xue and Grabowski, for sbrp."""

import sbrp_core as sbrp
from sbrp_wang._solver import Wang

__all__ = ["Wang"]


@sbrp.hookimpl
def register_solvers() -> list[type[sbrp.SpectrumSolver]]:
    return [Wang]
