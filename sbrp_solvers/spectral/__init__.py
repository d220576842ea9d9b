"""The built-in spectrum solvers."""

import sbrp_core as sbrp


@sbrp.hookimpl
def register_solvers() -> list[type[sbrp.SpectrumSolver]]:
    from sbrp_solvers.spectral._galerkin import Galerkin
    from sbrp_solvers.spectral._lfm import LinearFlux

    return [Galerkin, LinearFlux]
