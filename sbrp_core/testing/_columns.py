"""The promises of a method in a column, and of an environment itself."""

import math
from collections.abc import Callable
from typing import TypeAlias, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.quantities import Array
from sbrp_core._environments.column import Column
from sbrp_core._environments.environment import Environment
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._runs.result import ColumnResult
from sbrp_core._runs.simulate import simulate
from sbrp_core._spectra.distributions import Gamma
from sbrp_core._spectra.spectrum import Spectrum
from sbrp_core.testing._shared import require, same

Method: TypeAlias = SpectrumSolver | BulkScheme
Kernel: TypeAlias = CollisionKernel | str

_RAINING = Gamma(water=1e-3, radius=14e-6, nu=1) + Gamma(water=2e-4, radius=200e-6)
_BUDGET = 1e-12  # relative


@final
@attrs.frozen(kw_only=True)
class _Shower(Column):
    """Thin air that rises and sinks, with a raining cloud above dry air."""

    top: float = 300.0
    layer: float = 100.0
    peak: float = 4.0

    def temperature(self, height: Array) -> ArrayLike:
        return 275 - 0.01 * height

    def pressure(self, height: Array) -> ArrayLike:
        return 6e4 - 7.5 * height

    def vapour(self, height: Array) -> ArrayLike:
        return self.saturation(height) * np.where(height < 100, 0.9, 1)

    def vertical_velocity(self, time: float) -> float:
        return self.peak * math.cos(math.pi * time / 60)

    def spectrum(self, height: float) -> Spectrum | None:
        return _RAINING if height > 200 else None


def _require_closed_budget(run: ColumnResult) -> None:
    drift = run._water_drift(attrs.asdict(run, recurse=False), 0.0, run.case)
    require(drift <= _BUDGET, f"the water is off by {drift:.3g} of itself.")


def _require_same_when_resumed(column: Environment, kernel: Kernel, method: Method | str) -> None:
    whole = simulate(column, kernel, method, 40, 20)
    halves = simulate(column, kernel, method, 20, 20).resume(20)
    require(
        same(whole.final_state, halves.final_state),
        "one run differs from the same run resumed halfway. Keep nothing that changes in time.",
    )


def column_budget(method: Method, kernel: Kernel = "hall") -> None:
    """In a column, drops fall and evaporate, no amount is negative, and water is conserved."""
    run = simulate(_Shower(mixing=10, renewal=300), kernel, method, 80, 5)  # which checks signs
    _require_closed_budget(run)
    require(run.rain_water[-1, 0] > 0, "no rain falls from the cloud.")
    dry = simulate(_Shower(peak=0, collisions=False), kernel, method, 80, 80)
    require(dry.vapour[1, 0] > dry.vapour[0, 0] * (1 + 1e-9), "no rain evaporates in dry air.")


def column_layers(method: Method, kernel: Kernel = "hall") -> None:
    """Without sedimentation, mixing and growth, a layer of a column equals the box."""
    still = _Shower(peak=0, falling=False, growth=False, dt=20, layer=150, top=450)
    run = simulate(still, kernel, method, 20, 20)
    box = simulate(_RAINING, kernel, method, 20, 20, air_density=run.air_density[-1])
    if box.moments.cloud_water.ndim == 1:  # a column has no ensemble
        for ours, theirs in zip(run.moments.rows, box.moments.rows, strict=True):
            # A level's density is its mean, and a layer's that at its middle.
            require(same(ours[:, -1], theirs, 1e-4), "a layer differs from the box.")


def column_resuming(method: Method, kernel: Kernel = "hall") -> None:
    """A run in a column that is resumed halfway repeats the unbroken run."""
    _require_same_when_resumed(_Shower(), kernel, method)


def water_budget(column: Environment) -> None:
    """Its profiles are in SI, and a scheme and a bin solver conserve water in it."""
    for method, duration in (("sb2006", 600), ("lfm:bins_per_doubling=1", 60)):
        _require_closed_budget(simulate(column, "hall", method, duration))


def resuming(column: Environment) -> None:
    """A run that is resumed halfway repeats the unbroken run."""
    _require_same_when_resumed(column, "hall", "sb2006")


OF_METHODS: list[Callable[..., None]] = [column_budget, column_layers, column_resuming]
OF_ENVIRONMENTS: list[Callable[..., None]] = [water_budget, resuming]
