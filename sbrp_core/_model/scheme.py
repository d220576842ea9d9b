"""The bulk scheme: collisions as rates of a few moments."""

import abc
import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import InputError, PluginError, SbrpError, collected_warnings, warn
from sbrp_core._base.options import option
from sbrp_core._base.plugin import Plugin, is_frozen
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import as_number, finite_and_not_negative
from sbrp_core._model import bulk_step
from sbrp_core._model.bulk import (
    MOMENTS,
    RATES,
    BulkState,
    Moment,
    ProcessRates,
    all_moments,
    state_from_rows,
    unchecked_state,
)
from sbrp_core._model.bulk_run import SchemeAdvance
from sbrp_core._model.bulk_step import ExtraRates
from sbrp_core._model.evolution import Evolution, equal_steps, moments_after_a_step
from sbrp_core._model.fingerprint import Fingerprint
from sbrp_core._model.gamma_closure import HEAVIEST_RAIN, GammaClosure, with_assumed_shape
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.microphysics import Microphysics, speeds
from sbrp_core._model.probing import spread_points, where_defined
from sbrp_core._physics.drops import DEFAULT_THRESHOLD, drop_mass
from sbrp_core._spectra.spectrum import Spectrum
from sbrp_core._tracing.program import Program, Stepper, explain, trace
from sbrp_core._tracing.traced import Traced

_DEFAULT_DT = 10.0
_BLOCK = 8192  # cells at a time: temporaries stay in the cache and do not grow with the grid
_WORTH_TRACING = 16_000  # cells
_BATCH_SIZE = 64
_MOST_PARTS = 30  # of a step
_MOST_PROGRAMS = 32

_programs: dict[Hashable, tuple[Program | None, list[str]]] = {}  # with the warnings of the trace

# Droplet radius, cloud water, raindrop radius, rain water and the air's density.
_PROBE = spread_points(64, (3e-6, 30e-6), (2e-5, 5e-3), (45e-6, 2e-3), (1e-9, 5e-3), (0.5, 1.3))
# The rates of the result format in which fingerprints began; a later one must not change them.
_PROBED_RATES = RATES[:7]


# Not frozen itself, so that a subclass may be a plain class or a dataclass as well as frozen attrs.
@attrs.define(kw_only=True, slots=False, eq=False, on_setattr=attrs.setters.NO_OP)
class BulkScheme(Plugin):
    """A scheme for the number and water of cloud and rain. Subclasses supply `evaluate`."""

    extra_moments: ClassVar[tuple[Moment, ...]] = ()
    """The moments that it carries beside those four. `evaluate_extra` gives their rates."""

    runge_kutta_stages: ClassVar[int] = 4
    """4 for the classical method, or 2 for the midpoint method."""

    longest_step: ClassVar[float] = math.inf
    """In s. `step` divides a longer one into equal parts, 30 at most."""

    dt: float = option(_DEFAULT_DT, unit="s", doc="longest step in a run", above=0)

    @abc.abstractmethod
    def evaluate(self, state: BulkState, kernel: CollisionKernel) -> ProcessRates:
        """The process rates, cell by cell.

        The arrays are float64 and never negative. In each class either number and water are both
        zero, or their ratio is the mass of a drop between 0.1 µm and 10 mm in radius.
        """

    def evaluate_extra(
        self,
        state: BulkState,  # noqa: ARG002
        kernel: CollisionKernel,  # noqa: ARG002
        rates: ProcessRates,  # noqa: ARG002
    ) -> ExtraRates:
        """``{moment: (gain, loss)}`` in a second for each of `extra_moments`, never negative.

        Their values are in ``state.extra``, and `rates` is what `evaluate` returned.
        """
        return {}

    def realizable(self, state: BulkState) -> BulkState:
        """The nearest state with the same water whose moments are those of some spectrum."""
        return bulk_step.realizable(state)

    def integrate(self, state: BulkState, kernel: CollisionKernel, dt: Any) -> BulkState:
        """The state after one step, by Runge–Kutta. Override it to take the step another way."""
        return self._runge_kutta(state, kernel, dt)

    @property
    def threshold(self) -> float | None:
        """The radius in m that separates the scheme's cloud from rain; None if it assumes none."""
        return None

    @classmethod
    def options_from(cls, run: Any) -> dict[str, Any]:  # noqa: ARG003
        """The options that a solver's `Result` determines, for ``make_scheme(name, run=run)``.

        An override that has an argument `given` receives the options that the user chose.
        """
        return {}

    @property
    def options_note(self) -> str:
        """What ``sbrp compare`` says of the scheme's options, under its table."""
        return ""

    @property
    def batch_size(self) -> int:
        """The most runs that a sweep hands to a worker at once, to be cells of one array."""
        return _BATCH_SIZE if is_frozen(self) else 1

    def check_cloud(self, cloud: Spectrum, kernel: CollisionKernel) -> None:
        """Warn of, or refuse, a run's starting spectrum, of which `prepare` sees only moments."""

    def check_states(self, states: BulkState, kernel: CollisionKernel) -> None:
        """Warn of the states that a finished run went through, in a box or in a column."""

    @final
    def rates(self, state: BulkState, kernel: CollisionKernel) -> ProcessRates:
        """The named process rates, in arrays of the state's shape."""

        def in_block(block: BulkState) -> list[Array]:
            rates, _ = self._checked_rates(self.realizable(block), kernel)
            return [getattr(rates, name) for name in RATES]

        arrays = _by_blocks(in_block, self._completed(state, kernel), len(RATES))
        return ProcessRates(**dict(zip(RATES, arrays, strict=True)))

    @final
    def step(self, state: BulkState, kernel: CollisionKernel, dt: float) -> BulkState:
        """The state `dt` seconds later: never negative and with the same water, at any `dt`.

        Extra moments that the state lacks start as those of gamma laws.
        """
        state = self._completed(state, kernel)
        if isinstance(state.cloud_water, Traced):
            if type(self).integrate is BulkScheme.integrate:
                return self._runge_kutta(state, kernel, dt, checked=False)
            return self.integrate(state, kernel, dt)
        dt = as_number(dt, "dt", "s", at_least=0)
        count, dt = equal_steps(dt, max(self.longest_step, dt / _MOST_PARTS))
        stepper = self._stepper(kernel, traced=state.cloud_water.size >= _WORTH_TRACING)

        def in_block(block: BulkState) -> Any:
            forcing = np.array([[block.air_density, np.full(block.shape, dt)]])
            rows = np.array(block.rows)
            for _ in range(count):
                rows = stepper(rows, forcing)
            return rows

        rows = _by_blocks(in_block, state, len(state.rows))
        return state_from_rows(rows, state.air_density, self.extra_moments)

    def prepare(
        self,
        start: BulkState,
        kernel: CollisionKernel,
        threshold: float,  # noqa: ARG002
    ) -> Evolution:
        """Make a run from one cell ready. Override it to check the case or to carry more state."""
        stepper = functools.cache(lambda: self._stepper(kernel))

        def describe(states: Array) -> BulkState:
            density = np.full(len(states), start.air_density)
            return state_from_rows(states.T, density, self.extra_moments)

        def identify() -> Hashable:
            return self._identity(kernel) if is_frozen(self) else object()

        untraced = self._stepper(kernel, traced=False)
        advance = SchemeAdvance(stepper, untraced, identify, float(start.air_density), self.dt)
        return Evolution(
            start=np.array(self._completed(start, kernel).rows, dtype=float),
            advance=advance,
            describe=describe,
            rates=lambda states: self.rates(describe(states), kernel),
            dt=self.dt,
        )

    def prepare_column(
        self, column: Any, kernel: CollisionKernel, threshold: float
    ) -> Microphysics:
        """Make it ready for an `Environment`, in which each class has a gamma distribution.

        To give it laws of its own, override this and `attrs.evolve` what it returns.
        """
        extra = self.extra_moments
        empty = self._completed(BulkState(0, 0), kernel)
        if np.shape(self.prepare(empty, kernel, threshold).start) != (len(empty.rows),):
            warn(
                f"{self.name!r} has more state than its moments, and a column carries only those. "
                "It runs there as its `step` does, without noise or memory."
            )
        closure = GammaClosure(extra, lambda r: speeds(column, kernel, r), column.dispersion)
        categories, orders = map(np.array, zip(*all_moments(extra), strict=True))

        def describe(states: Array, air_density: Array) -> BulkState:
            return state_from_rows(states, air_density, extra)

        def collide(states: Array, seconds: Array, air_density: Array) -> Array:
            return np.stack(self.integrate(describe(states, air_density), kernel, seconds).rows)

        def repair(states: Array) -> Array:
            rows = list(states)
            rows[2] = np.maximum(rows[2], rows[3] / HEAVIEST_RAIN)
            state = state_from_rows(rows, None, extra)
            return np.stack(bulk_step.with_water_of(state, self.realizable(state)).rows)

        return Microphysics(
            state_of=lambda spectrum: np.array(
                BulkState.from_spectrum(spectrum, threshold, extra=extra).rows
            ),
            describe=describe,
            water=1.0 * (orders == 1),
            number=1.0 * (orders == 0),
            in_cloud=1.0 * (categories == "cloud"),
            collide=collide,
            fall_speeds=closure.fall_speeds,
            uptake=closure.uptake,
            grow=closure.grow,
            repair=repair,
            dt=self.dt,
            traceable=self._is_pure(kernel),
        )

    def probe_values(self, kernel: CollisionKernel) -> ArrayLike:
        """The rates in 64 cells, and a step of any `prepare` of its own, for its `Fingerprint`."""

        def rates(*points: Array) -> Array:
            cells = self._completed(_probe_cells(*points), kernel)
            found, extra = self._checked_rates(self.realizable(cells), kernel)
            each = [*(getattr(found, name) for name in _PROBED_RATES), *_flattened(extra)]
            return np.array(np.broadcast_arrays(*each, points[0])[:-1])

        count = len(_PROBED_RATES) + 2 * len(self.extra_moments)
        values = where_defined(rates, _PROBE, count).ravel()
        if type(self).prepare is BulkScheme.prepare:
            return values

        def step(*points: Array) -> Array:
            start = _probe_cells(*(np.asarray(point[0]) for point in points))
            start = self._completed(start, kernel)
            evolution = self.prepare(start, kernel, self.threshold or DEFAULT_THRESHOLD)
            if isinstance(evolution.advance, SchemeAdvance):
                evolution = attrs.evolve(evolution, advance=evolution.advance.without_tracing)
            return np.array(moments_after_a_step(evolution))[:, None]

        return np.append(values, where_defined(step, _PROBE[:, :1], len(MOMENTS)))

    def _completed(self, state: object, kernel: object) -> BulkState:
        """The state with this scheme's extra moments, and no others."""
        if not (isinstance(state, BulkState) and isinstance(kernel, CollisionKernel)):
            raise InputError(
                "Give a BulkState and then a CollisionKernel, such as make_kernel('hall')."
            )
        return with_assumed_shape(state, declared_moments(self))

    def _is_pure(self, kernel: CollisionKernel) -> bool:
        """Whether its rates are a formula in the state alone, so that a trace can stand in."""
        return self.why_not_traced(kernel) is None

    @final
    def why_not_traced(self, kernel: CollisionKernel) -> str | None:
        """Why its rates run in NumPy, which is far slower for few cells; None if they do not."""
        if not is_frozen(self):
            return "It could change between calls. Decorate its class with @attrs.frozen."

        def twice(rows: Any) -> Any:
            state = state_from_rows(rows[1:], rows[0], self.extra_moments)
            return np.stack(
                [0 * rows[0] + rate for _ in "12" for rate in self._rates(state, kernel)[2]]
            )

        try:
            outputs = trace(twice, 5 + len(self.extra_moments)).outputs
        except Exception as error:
            return explain(error)
        same = outputs == 2 * outputs[: len(outputs) // 2]
        return None if same else "It gives other rates for the same state on a second call."

    def _stepper(self, kernel: CollisionKernel, *, traced: bool = True) -> Stepper:
        """Steps of the moments, forced by the air's density and the step's length."""

        def step(rows: Any, forcing: Any) -> Any:
            state = state_from_rows(rows, forcing[0], self.extra_moments)
            return np.stack(self.integrate(state, kernel, forcing[1]).rows)

        stepper = Stepper(step, None)
        if not (traced and is_frozen(self)):
            return stepper
        key = self._identity(kernel)
        if (known := _programs.get(key)) is None:
            with collected_warnings() as messages:
                rows = 4 + len(self.extra_moments), 2
                program = Stepper(step, rows if self._is_pure(kernel) else None).program
            if program:  # the scheme's own matrices may change later
                program.matrices[:] = [matrix.copy() for matrix in program.matrices]
            if len(_programs) >= _MOST_PROGRAMS:
                _programs.clear()
            known = _programs[key] = (program, list(dict.fromkeys(messages)) if program else [])
        stepper.program = known[0]
        for message in known[1]:
            warn(message)
        return stepper

    def _identity(self, kernel: CollisionKernel) -> Hashable:
        return Fingerprint.of(self, kernel), Fingerprint.of(kernel)

    def _runge_kutta(
        self, state: BulkState, kernel: CollisionKernel, dt: Any, *, checked: bool = True
    ) -> BulkState:
        def terms_at(stage: BulkState) -> list[Array]:
            seen = first if stage is start else self.realizable(stage)
            found = self._checked_rates(seen, kernel) if checked else self._rates(seen, kernel)
            return bulk_step.frequencies(seen, found[0], found[1])

        start = bulk_step.without_negatives(state)
        first = self.realizable(start)
        if state.extra:
            start = bulk_step.with_water_of(start, first)
        later = bulk_step.runge_kutta_step(start, terms_at, dt, self.runge_kutta_stages)
        return bulk_step.with_water_of(later, self.realizable(later)) if state.extra else later

    def _rates(
        self, state: BulkState, kernel: CollisionKernel
    ) -> tuple[ProcessRates, ExtraRates, list[Array]]:
        """What the subclass gives, and all of it as one list."""
        try:
            rates = self.evaluate(state, kernel)
            if not isinstance(rates, ProcessRates):
                raise PluginError(f"Scheme {self.name!r} must return ProcessRates from evaluate.")
            given = self.evaluate_extra(state, kernel, rates)
            extra = {moment: given.get(moment, ()) for moment in self.extra_moments}
            if any(not isinstance(pair, tuple) or len(pair) != 2 for pair in extra.values()):
                raise PluginError(
                    f"Scheme {self.name!r} must return {{moment: (gain, loss)}} from "
                    "evaluate_extra, for each of its extra_moments."
                )
        except (SbrpError, Warning):
            raise
        except Exception as error:
            raise PluginError(
                f"Scheme {self.name!r} failed in its evaluate ({type(error).__name__}: {error})."
            ) from error
        return rates, given, [*(getattr(rates, name) for name in RATES), *_flattened(extra)]

    def _checked_rates(
        self, state: BulkState, kernel: CollisionKernel
    ) -> tuple[ProcessRates, ExtraRates]:
        rates, extra, values = self._rates(state, kernel)
        if isinstance(state.cloud_water, Traced):  # a NaN has the step done again, with the checks
            sound = (functools.reduce(np.minimum, values) >= 0) & (sum(values) < np.inf)
            checked = np.where(sound, rates.autoconversion, np.nan)
            return attrs.evolve(rates, autoconversion=checked), extra
        names = (
            f"{side} of {moment.name}" for moment in self.extra_moments for side in ("gain", "loss")
        )
        for name, value in zip((*RATES, *names), values, strict=True):
            if not finite_and_not_negative(np.asarray(value)):
                raise PluginError(
                    f"Scheme {self.name!r} gives a negative, NaN or infinite {name}. Mend its "
                    "evaluate: every rate must be finite and zero or more, in empty cells too."
                )
        return rates, extra


BulkScheme.dt = _DEFAULT_DT  # for subclasses with a constructor of their own


def declared_moments(scheme: BulkScheme) -> tuple[Moment, ...]:
    """Its extra moments, checked."""
    extra = scheme.extra_moments
    listed = isinstance(extra, tuple | list) and all(isinstance(moment, Moment) for moment in extra)
    if not (listed and len(set(extra)) == len(extra)):
        raise PluginError(
            f"The extra_moments of {scheme.name!r} must be a tuple of different moments, such as "
            "(Moment('rain', 2),)."
        )
    return extra


def _flattened(extra: Mapping[Moment, Any]) -> list[Array]:
    return [rate for pair in extra.values() for rate in pair]


def _probe_cells(droplet: Array, cloud: Array, drop: Array, rain: Array, air: Array) -> BulkState:
    return unchecked_state(cloud / drop_mass(droplet), cloud, rain / drop_mass(drop), rain, air)


def _by_blocks(
    compute: Callable[[BulkState], Sequence[Array]], state: BulkState, outputs: int
) -> list[Array]:
    """Apply `compute` to float64 blocks of cells; the results take the cloud water's precision."""
    inputs = [state.air_density, *state.rows]
    # High moments in SI are far below the range of single precision.
    precision = np.float64 if state.extra else state.cloud_water.dtype
    results = [np.empty(state.shape, precision) for _ in range(outputs)]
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
            computed = compute(state_from_rows(block[1 : len(inputs)], block[0], state.extra))
            for result, values in zip(block[len(inputs) :], computed, strict=True):
                result[...] = values
    return results
