"""The bulk scheme: collisions as rates of four moments."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._model.bulk import MOMENTS, RATES, BulkState, ProcessRates, unchecked_state
from sbrp_core._model.bulk_step import as_schemes_see, positive_step
from sbrp_core._model.drops import DEFAULT_THRESHOLD, Array, drop_mass
from sbrp_core._model.errors import InputError, PluginError, SbrpError
from sbrp_core._model.evolution import Evolution, equal_steps, moments_after_a_step
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.options import option
from sbrp_core._model.plugin import Plugin
from sbrp_core._model.probing import spread_points, where_defined
from sbrp_core._model.units import as_number, finite_and_not_negative

_DEFAULT_DT = 10.0
_BLOCK = 8192  # cells at a time: temporaries stay in the cache and do not grow with the grid

# Droplet radius, cloud water, raindrop radius, rain water and the air's density.
_PROBE = spread_points(64, (3e-6, 30e-6), (2e-5, 5e-3), (45e-6, 2e-3), (1e-9, 5e-3), (0.5, 1.3))
# The rates of the result format in which fingerprints began; a later one must not change them.
_PROBED_RATES = RATES[:7]


# Not frozen itself, so that a subclass may be a plain class or a dataclass as well as frozen attrs.
@attrs.define(kw_only=True, slots=False, eq=False, on_setattr=attrs.setters.NO_OP)
class BulkScheme(Plugin):
    """A scheme for the number and water of cloud and rain. Subclasses supply `evaluate`."""

    dt: float = option(_DEFAULT_DT, unit="s", doc="longest step in a run", above=0)

    @abc.abstractmethod
    def evaluate(self, state: BulkState, kernel: CollisionKernel) -> ProcessRates:
        """The process rates, cell by cell.

        The arrays are float64 and never negative. In each class either number and water are both
        zero, or their ratio is the mass of a drop between 0.1 µm and 10 mm in radius.
        """

    @property
    def threshold(self) -> float | None:
        """The radius in m at which the scheme parts cloud from rain; None if it assumes none."""
        return None

    @classmethod
    def options_from(cls, run: Any) -> dict[str, Any]:  # noqa: ARG003
        """The options that a solver's `Result` determines, for ``make_scheme(name, run=run)``."""
        return {}

    @final
    def rates(self, state: BulkState, kernel: CollisionKernel) -> ProcessRates:
        """The named process rates, in arrays of the state's shape."""

        def in_block(block: BulkState) -> list[Array]:
            rates = self._checked_rates(as_schemes_see(block), kernel)
            return [getattr(rates, name) for name in RATES]

        arrays = _by_blocks(in_block, state, kernel, len(RATES))
        return ProcessRates(**dict(zip(RATES, arrays, strict=True)))

    @final
    def step(self, state: BulkState, kernel: CollisionKernel, dt: float) -> BulkState:
        """The state `dt` seconds later: never negative and with the same water, at any `dt`."""
        dt = as_number(dt, "dt", "s", at_least=0)

        def in_block(block: BulkState) -> list[Array]:
            return _moments(self._advance(block, kernel, dt))

        return unchecked_state(*_by_blocks(in_block, state, kernel, 4), state.air_density)

    def prepare(
        self,
        start: BulkState,
        kernel: CollisionKernel,
        threshold: float,  # noqa: ARG002
    ) -> Evolution:
        """Make a run from one cell ready. Override it to check the case or to carry more state."""

        def describe(states: Array) -> BulkState:
            return unchecked_state(*states.T, np.full(len(states), start.air_density))

        def advance(moments: Array, seconds: float) -> Array:
            count, dt = equal_steps(seconds, self.dt)
            cell = describe(moments[None])
            for _ in range(count):
                cell = self._advance(cell, kernel, dt)
            return np.concatenate(_moments(cell))

        return Evolution(
            start=np.array(_moments(start), dtype=float),
            advance=advance,
            describe=describe,
            rates=lambda states: self.rates(describe(states), kernel),
            dt=self.dt,
        )

    def probe_values(self, kernel: CollisionKernel) -> ArrayLike:
        """The rates in 64 cells, and a step of any `prepare` of its own, for its `Fingerprint`."""

        def rates(*points: Array) -> Array:
            found = self.rates(_probe_cells(*points), kernel)
            return np.array([getattr(found, name) for name in _PROBED_RATES])

        values = where_defined(rates, _PROBE, len(_PROBED_RATES)).ravel()
        if type(self).prepare is BulkScheme.prepare:
            return values

        def step(*points: Array) -> Array:
            start = _probe_cells(*(np.asarray(it[0]) for it in points))
            evolution = self.prepare(start, kernel, self.threshold or DEFAULT_THRESHOLD)
            return np.array(moments_after_a_step(evolution))[:, None]

        return np.append(values, where_defined(step, _PROBE[:, :1], len(MOMENTS)))

    def _advance(self, state: BulkState, kernel: CollisionKernel, dt: float) -> BulkState:
        return positive_step(state, lambda stage: self._checked_rates(stage, kernel), dt)

    def _checked_rates(self, state: BulkState, kernel: CollisionKernel) -> ProcessRates:
        try:
            rates = self.evaluate(state, kernel)
        except (SbrpError, Warning):
            raise
        except Exception as error:
            raise PluginError(
                f"Scheme {self.name!r} failed in its evaluate ({type(error).__name__}: {error})."
            ) from error
        if not isinstance(rates, ProcessRates):
            raise PluginError(f"Scheme {self.name!r} must return ProcessRates from evaluate.")
        for name in RATES:
            if not finite_and_not_negative(np.asarray(getattr(rates, name))):
                raise PluginError(
                    f"Scheme {self.name!r} gives a negative, NaN or infinite {name}. Mend its "
                    "evaluate: every rate must be finite and zero or more, in empty cells too."
                )
        return rates


BulkScheme.dt = _DEFAULT_DT  # for subclasses with a constructor of their own


def _probe_cells(droplet: Array, cloud: Array, drop: Array, rain: Array, air: Array) -> BulkState:
    return unchecked_state(cloud / drop_mass(droplet), cloud, rain / drop_mass(drop), rain, air)


def _moments(state: BulkState) -> list[Array]:
    return [getattr(state, name) for name in MOMENTS]


def _by_blocks(
    compute: Callable[[BulkState], Sequence[Array]], state: object, kernel: object, outputs: int
) -> list[Array]:
    """Apply `compute` to float64 blocks of cells; the results take the cloud water's precision."""
    if not (isinstance(state, BulkState) and isinstance(kernel, CollisionKernel)):
        raise InputError(
            "Give a BulkState and then a CollisionKernel, such as make_kernel('hall')."
        )
    inputs = [*_moments(state), state.air_density]
    results = [np.empty(state.shape, state.cloud_water.dtype) for _ in range(outputs)]
    modes: Any = [["readonly"]] * len(inputs) + [["writeonly"]] * outputs
    with np.nditer(
        [*inputs, *results],
        flags=["external_loop", "buffered", "zerosize_ok"],
        op_flags=modes,
        op_dtypes=[np.float64] * len(modes),
        casting="same_kind",
        buffersize=_BLOCK,
    ) as blocks:
        for block in blocks:
            computed = compute(unchecked_state(*block[: len(inputs)]))
            for result, values in zip(block[len(inputs) :], computed, strict=True):
                result[...] = values
    return results
