"""The calibrated closure as a bulk scheme."""

import functools
from pathlib import Path
from typing import Any, final

import attrs

import sbrp_core as sbrp
from sbrp_solvers.closure._equations import PAPER
from sbrp_solvers.closure.calibration import _shipped
from sbrp_solvers.closure.calibration._calibration import Calibration
from sbrp_solvers.closure.calibration._formula import Coefficients
from sbrp_solvers.closure.calibration._kernel_table import KernelTable, tabulate

# How far a run may start outside the fitted range without a warning, as factors.
_SPARE_RADIUS, _SPARE_WIDTH = 1.25, 1.5


@final
@attrs.frozen(kw_only=True)
class Calibrated(sbrp.BulkScheme):
    """The closure with coefficients that depend on the state, fitted by `sbrp calibrate`.

    Without a file it takes the closure that ships for the kernel it is given: `long`, `hall` or
    `ayala-wang`, with rain from 40 µm.
    """

    name = "calibrated"
    reference = PAPER

    file: Path | None = sbrp.option(None, doc="a closure that `sbrp calibrate` wrote")
    nu: float | None = sbrp.option(
        None,
        doc="the droplets start as x^nu exp(-Bx); mid-range if not given",
        above=-1,
        at_most=1e6,
    )
    calibration: Calibration | None = sbrp.option(
        None, doc="in Python, what `calibrate` returned, in place of a file"
    )
    _own: Calibration | None = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.calibration, Calibration | None):
            raise sbrp.InputError("calibration takes what `calibrate` returned. Name a file=FILE.")
        if self.file and self.calibration:
            raise sbrp.InputError("file and calibration exclude each other. Give one of them.")
        own = Calibration.load(self.file) if self.file else self.calibration
        object.__setattr__(self, "_own", own)

    @property
    def threshold(self) -> float:
        return self._own.threshold if self._own else _shipped.THRESHOLD

    @classmethod
    def options_from(cls, run: sbrp.Result) -> dict[str, Any]:
        """The ν of the run's starting droplets."""
        return {"nu": run.cloud.cloud_nu(run.threshold)}

    def coefficients(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> Coefficients:
        """The coefficients at a state, with the paper's `mu_1n`, `mu_1m` and `mu_4nc`."""
        calibration = self._fitted_to(kernel)
        nu = calibration.clouds.middle_nu if self.nu is None else self.nu
        return calibration.formula.coefficients(state, nu)

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        return self.coefficients(state, kernel).rates(state)

    def prepare(
        self, start: sbrp.BulkState, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        calibration = self._fitted_to(kernel)
        if abs(threshold / self.threshold - 1) > 1e-6:
            raise sbrp.InputError(
                f"This closure parts cloud from rain at {self.threshold * 1e6:.4g} µm, not at "
                f"{threshold * 1e6:.4g} µm. Make another with `sbrp calibrate --threshold`."
            )
        if calibration.shortfalls:
            sbrp.warn(f"This closure is a poor fit: {'; '.join(calibration.shortfalls)}.")
        if strays := self._outside(calibration, start):
            sbrp.warn(
                f"This closure was fitted to clouds of {calibration.clouds}, and this one has "
                f"{' and '.join(strays)}. It stays physical, but may be inaccurate. "
                "`sbrp calibrate` takes another --radius-range and --nu-range."
            )
        return super().prepare(start, kernel, threshold)

    def _outside(self, calibration: Calibration, start: sbrp.BulkState) -> list[str]:
        if not start.cloud_water > 0.1 * start.rain_water:
            return []
        strays, radius = [], float(sbrp.drop_radius(start.cloud_mass))
        low, high = calibration.clouds.radius
        if not low / _SPARE_RADIUS <= radius <= high * _SPARE_RADIUS:
            strays.append(f"a radius of {radius * 1e6:.3g} µm")
        low, high = calibration.clouds.nu
        shape = low + 1 if self.nu is None else self.nu + 1
        if not (low + 1) / _SPARE_WIDTH <= shape <= (high + 1) * _SPARE_WIDTH:
            strays.append(f"ν = {shape - 1:.3g}")
        return strays

    def _fitted_to(self, kernel: sbrp.CollisionKernel) -> Calibration:
        table = tabulate(kernel, self.threshold)
        if calibration := _matching(table, self._own):
            return calibration
        if self._own:
            cause = f"This closure was fitted to kernel {self._own.kernel!r:.80}, whose values are"
            cause += f" not those of {kernel}."
        else:
            cause = f"No closure ships for kernel {kernel}, only for the default "
            cause += f"{', '.join(_shipped.KERNELS)}."
        raise sbrp.InputError(f"{cause} {_shipped.how_to_calibrate(kernel)}")


@functools.lru_cache(maxsize=32)
def _matching(table: KernelTable, own: Calibration | None) -> Calibration | None:
    candidates = [own] if own else map(_shipped.shipped, _shipped.KERNELS)
    return next((it for it in candidates if table.matches(it.formula.table)), None)
