"""Fitting the closure to a kernel."""

from collections.abc import Callable

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._calibrate import calibrate
from sbrp_solvers.closure.calibration._closure import Calibrated, Calibration

__all__ = ["Calibrated", "Calibration", "calibrate"]


@sbrp.hookimpl
def register_schemes() -> list[type[sbrp.BulkScheme]]:
    return [Calibrated]


@sbrp.hookimpl
def register_commands() -> list[Callable[..., None]]:
    from sbrp_solvers.closure.calibration import _command

    return [_command.calibrate]
