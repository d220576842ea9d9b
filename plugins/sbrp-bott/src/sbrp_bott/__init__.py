"""Bott's pair-by-pair flux method, for sbrp."""

import sbrp_core as sbrp
from sbrp_bott._solver import Bott

__all__ = ["Bott"]


@sbrp.hookimpl
def register_solvers() -> list[type[sbrp.SpectrumSolver]]:
    return [Bott]
