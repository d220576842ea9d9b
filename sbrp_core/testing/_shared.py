"""What the checks of more than one kind have in common."""

import io
import pickle
from typing import Any, final

import numpy as np

from sbrp_core._base.errors import PluginError
from sbrp_core._base.quantities import Array
from sbrp_core._model.bulk import MOMENTS
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._runs.result import Result
from sbrp_core._runs.simulate import simulate
from sbrp_core._spectra.distributions import Gamma

CLOUD = Gamma(water=1e-3, radius=10e-6)
ROUND_OFF = 1e-9  # relative


def require(holds: object, fault: str) -> None:
    if not holds:
        raise PluginError(fault)


def same(first: Array, second: Array, tolerance: float = ROUND_OFF) -> bool:
    """Whether two arrays have one shape and agree to a relative tolerance; NaN matches NaN."""
    return np.shape(first) == np.shape(second) and np.allclose(
        first, second, rtol=tolerance, atol=0, equal_nan=True
    )


def require_closed_budget(run: Result, water: float) -> None:
    total = run.moments.cloud_water + run.moments.rain_water
    drift = np.abs(total / (total[0] if run.case.spread == "physical" else water) - 1).max()
    require(drift <= ROUND_OFF, f"the total water changes by {drift:.3g} of itself in a run.")


def require_same_when_resumed(method: SpectrumSolver | BulkScheme, kernel: CollisionKernel) -> None:
    whole = simulate(CLOUD, kernel, method, 120, 30)
    halves = simulate(CLOUD, kernel, method, 60, 30).resume(60)
    for name in MOMENTS:
        require(
            same(getattr(whole, name), getattr(halves, name)),
            f"{name} differs between one run and the same run resumed halfway. Keep all that "
            "changes in the state array, and seed any noise.",
        )


@final
class _Pickler(pickle.Pickler):
    """Passes classes by identity: one that was defined in a notebook or a test is no fault."""

    classes: dict[int, type]

    def persistent_id(self, obj: Any) -> int | None:
        if not isinstance(obj, type):
            return None
        self.classes[id(obj)] = obj
        return id(obj)


@final
class _Unpickler(pickle.Unpickler):
    classes: dict[int, type]

    def persistent_load(self, pid: Any) -> type:
        return self.classes[pid]


def pickling(plugin: object) -> None:
    """It survives pickling with its options, so that other processes can run it."""
    stream = io.BytesIO()
    pickler = _Pickler(stream)
    pickler.classes = {}
    pickler.dump(plugin)
    unpickler = _Unpickler(io.BytesIO(stream.getvalue()))
    unpickler.classes = pickler.classes
    copy = unpickler.load()
    require(str(copy) == str(plugin), f"it comes back from pickle as {copy}.")
