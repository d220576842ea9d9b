"""The closure of Collins and Khouider: its schemes, diagnosis, calibration and export."""

from collections.abc import Callable

import sbrp_core as sbrp
from sbrp_solvers.closure._diagnosis import Diagnosis, diagnose, published_table
from sbrp_solvers.closure._integrals import GeometricValues, geometric_values
from sbrp_solvers.closure._nine import NineParameterClosure
from sbrp_solvers.closure._scheme import Closure
from sbrp_solvers.closure._series import Series
from sbrp_solvers.closure._stochastic import StochasticClosure

__all__ = [
    "Closure",
    "Diagnosis",
    "GeometricValues",
    "NineParameterClosure",
    "Series",
    "StochasticClosure",
    "diagnose",
    "geometric_values",
    "published_table",
]


@sbrp.hookimpl
def register_schemes() -> list[type[sbrp.BulkScheme]]:
    return [Closure, NineParameterClosure, StochasticClosure]


@sbrp.hookimpl
def register_commands() -> list[Callable[..., None]]:
    from sbrp_solvers.closure import _command

    return [_command.diagnose]
