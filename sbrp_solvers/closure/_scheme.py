"""The paper's scheme with constant parameters."""

from typing import Any, Literal, final

import attrs
import numpy as np
from numpy.typing import NDArray

import sbrp_core as sbrp
from sbrp_solvers.closure._equations import (
    PAPER,
    PARAMETERS,
    SampledClosure,
    best_sampling,
    closure_rates,
    needs_spread,
)
from sbrp_solvers.closure._fit import fitted_parameters
from sbrp_solvers.closure._integrals import geometric_values
from sbrp_solvers.closure._series import Series

_DEFAULT_A, _DEFAULT_B = 1.4e-5, 3.7e-4


@attrs.frozen(kw_only=True)
class ThreeParameters(SampledClosure):
    """A form of the closure that is written in a, b and s."""

    a: float = sbrp.option(
        _DEFAULT_A,
        doc="fraction of droplet collisions that make rain, ½ − μ_1n",
        at_least=0,
        at_most=1,
    )
    b: float = sbrp.option(
        _DEFAULT_B, doc="fraction of their water that does, ½ − μ_1m", at_least=0, at_most=1
    )
    s: float = sbrp.option(0.5, doc="strength of rain self-collection, ¾ − μ_4nc", at_least=0)
    parameters: Literal["geometric", "fitted"] = sbrp.option(
        "geometric", doc="how a spectral run sets those not given: time means, or least squares"
    )

    def __attrs_post_init__(self) -> None:
        if (self.a == 0) != (self.b == 0):
            raise sbrp.InputError(
                f"a = {self.a:g} with b = {self.b:g} makes raindrops without water, or rain water "
                "without drops. Make both zero or both positive."
            )

    @property
    def mu_1n(self) -> float:
        """The paper's μ_1n. It lies so near ½ that it keeps fewer digits than `a`."""
        return 0.5 - self.a

    @property
    def mu_1m(self) -> float:
        """The paper's μ_1m."""
        return 0.5 - self.b

    @property
    def mu_4nc(self) -> float:
        """The paper's μ_4nc."""
        return 0.75 - self.s

    @property
    def options_note(self) -> str:
        source = (
            "fitted to a spectral run in a box"
            if self.parameters == "fitted"
            else "time means over a spectral run in a box (parameters=fitted does better)"
        )
        return (
            f"{self.name}: {PARAMETERS} Unless given, they are {source}, so they depend on "
            "its cloud, kernel and duration."
        )

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        self._require_fit()
        return closure_rates(state, self.kernel_values(state, kernel), self.a, self.b, self.s)

    def is_physical(self, state: sbrp.BulkState, threshold: float = 40e-6) -> NDArray[np.bool_]:
        """Where a new raindrop's mean mass, 2 x_c b/a, lies between x* and 2x*, as it must."""
        size = self._new_drop_size(state, threshold)
        return (size >= 1) & (size <= 2)

    @classmethod
    def _fitted_options(cls, run: sbrp.Result, given: dict[str, Any]) -> dict[str, Any]:
        """The sampling and the fitted parameters, with those that are `given` held fixed."""
        sampling = given.get("sampling") or best_sampling(run.kernel, run.moments.cloud_mass[:1])
        spread = given.get("spread", Closure().spread) if sampling == "spread" else 0
        fixed = {name: given[name] for name in "abs" if name in given}
        return {"sampling": sampling} | fitted_parameters(run, spread, fixed)

    def _require_fit(self) -> None:
        if self.parameters == "fitted" and (self.a == _DEFAULT_A or self.b == _DEFAULT_B):
            raise sbrp.InputError(
                "parameters=fitted needs a spectral run to fit. Give the scheme by name, as "
                f"'{self.name}:parameters=fitted', or give make_scheme a run=."
            )

    def _check_start(self, start: sbrp.BulkState, threshold: float) -> None:
        self._require_fit()
        size = float(self._new_drop_size(start, threshold))
        fitted = self.parameters == "fitted"
        # Time means miss the physical region by a little at the start, which needs no warning.
        lowest, highest = (1, 2) if fitted else (0.5, 4)
        if start.rain_fraction >= 0.5 or not start.cloud_water > 0 or lowest <= size <= highest:
            return
        remedy = (
            "The fit has left the physical region: it follows this run, but a and b are no "
            "longer fractions of real collisions."
            if fitted
            else "Change b/a, or diagnose both from a spectral run of this cloud."
        )
        sbrp.warn(
            f"With a = {self.a:.3g} and b = {self.b:.3g}, this cloud's new raindrops weigh "
            f"{size:.2g} times the separation mass; real ones weigh 1 to 2 times it. {remedy}"
        )

    def _new_drop_size(self, state: sbrp.BulkState, threshold: float) -> sbrp.Array:
        """A new raindrop's mean mass over x*; 1 if none is made."""
        if not self.a:
            return np.ones(state.shape)
        separation_mass = sbrp.drop_mass(sbrp.as_number(threshold, "threshold", "m", above=0))
        return 2 * state.cloud_mass * self.b / self.a / separation_mass


@final
@attrs.frozen(kw_only=True)
class Closure(ThreeParameters):
    """The three-parameter closure of Collins and Khouider, for any kernel.

    The defaults are the geometric time means of one hour of the standard cloud (exponential,
    10 µm, 1 g/m³) under Long's kernel, and suit only that case. ``make_scheme("sbrp", run=run)``
    diagnoses them from any other spectral run, or with ``parameters="fitted"`` fits them to it.
    """

    name = "sbrp"
    reference = PAPER

    def prepare(
        self, start: sbrp.BulkState, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        self._check_start(start, threshold)
        return super().prepare(start, kernel, threshold)

    @classmethod
    def options_from(cls, run: sbrp.Result, given: dict[str, Any] | None = None) -> dict[str, Any]:
        """The geometric time means of a and b, or the fitted a, b and s; and the sampling."""
        assert run.spectra is not None
        values = geometric_values(run.spectra, run.threshold)
        options = mean_fractions(Series(run.time, values.a), Series(run.time, values.b))
        if given and given.get("parameters") == "fitted":
            return options | cls._fitted_options(run, given)
        spread = needs_spread(run.kernel, run.moments.cloud_mass[:1])
        return options | {"sampling": "spread" if spread else "point"}


def mean_fractions(a: Series, b: Series) -> dict[str, Any]:
    """The options a and b: the time means, or both zero if either is zero or undefined."""
    if a.mean > 0 and b.mean > 0:
        return {"a": min(a.mean, 1.0), "b": min(b.mean, 1.0)}
    return {"a": 0.0, "b": 0.0}
