"""Fitting a closure to a kernel."""

import sbrp_core as sbrp
from sbrp_solvers.four_moment._calibrate import calibrate
from sbrp_solvers.four_moment._closure import Calibrated, Calibration
from sbrp_solvers.learned._calibrate import calibrate_learned, calibrate_multimoment
from sbrp_solvers.learned._closure import MultimomentCalibration
from sbrp_solvers.learned._scheme import Learned, Multimoment

__all__ = [
    "Calibrated",
    "Calibration",
    "Learned",
    "Multimoment",
    "MultimomentCalibration",
    "calibrate",
    "calibrate_learned",
    "calibrate_multimoment",
]


@sbrp.hookimpl
def register_schemes() -> list[type[sbrp.BulkScheme]]:
    return [Calibrated, Multimoment, Learned]
