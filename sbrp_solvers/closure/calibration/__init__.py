"""Fitting a closure to a kernel."""

from collections.abc import Callable

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._calibrate import calibrate
from sbrp_solvers.closure.calibration._closure import Calibrated, Calibration
from sbrp_solvers.closure.calibration.multimoment._calibrate import calibrate_multimoment
from sbrp_solvers.closure.calibration.multimoment._closure import MultimomentCalibration
from sbrp_solvers.closure.calibration.multimoment._scheme import Multimoment

__all__ = [
    "Calibrated",
    "Calibration",
    "Multimoment",
    "MultimomentCalibration",
    "calibrate",
    "calibrate_multimoment",
]


@sbrp.hookimpl
def register_schemes() -> list[type[sbrp.BulkScheme]]:
    return [Calibrated, Multimoment]


@sbrp.hookimpl
def register_commands() -> list[Callable[..., None]]:
    from sbrp_solvers.closure.calibration import _command

    return [_command.calibrate]
