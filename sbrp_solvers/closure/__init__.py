"""The closure of Collins and Khouider: its schemes, diagnosis, calibration and export."""

import sbrp_core as sbrp
from sbrp_solvers.closure._geometry import GeometricValues, geometric_values
from sbrp_solvers.closure._scheme import Closure

__all__ = ["Closure", "GeometricValues", "geometric_values"]


@sbrp.hookimpl
def register_schemes() -> list[type[sbrp.BulkScheme]]:
    return [Closure]
