"""The entry to every run."""

import math
from collections.abc import Callable
from typing import Any, final, overload

import attrs

from sbrp_core._base.errors import InputError, collected_warnings, warn
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import as_number
from sbrp_core._environments.box import environment_of
from sbrp_core._environments.environment import Environment
from sbrp_core._environments.flow import Flow
from sbrp_core._environments.parcel import Parcel
from sbrp_core._model.bulk import DEFAULT_AIR_DENSITY
from sbrp_core._model.case import Case
from sbrp_core._model.fingerprint import fingerprints_taken_once
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._physics import unit_checks
from sbrp_core._physics.drops import DEFAULT_THRESHOLD, same_threshold
from sbrp_core._plugins.descriptions import description_of, references_behind, versions_behind
from sbrp_core._plugins.factories import DEFAULT_SOLVER, make, solver_for
from sbrp_core._runs import guards
from sbrp_core._runs.driver import PreparedRun, Progress, prepare_run
from sbrp_core._runs.recorded import with_fingerprints, with_stored_data
from sbrp_core._runs.result import (
    ColumnResult,
    FlowResult,
    ParcelResult,
    Result,
    as_duration,
    as_until,
    result_class,
)
from sbrp_core._spectra.spectrum import Spectrum

_INTERVALS = (60.0, 30.0, 10.0, 5.0, 2.0, 1.0)
_MOST_DEFAULT_OUTPUTS = 5000


@overload
def simulate(
    cloud: Spectrum,
    kernel: CollisionKernel | str,
    method: SpectrumSolver | BulkScheme | str = ...,
    duration: float | None = ...,
    every: float | None = ...,
    *,
    threshold: float | None = ...,
    until: float | None = ...,
    air_density: float = ...,
    progress: Progress | None = ...,
) -> Result: ...
@overload
def simulate(  # type: ignore[overload-overlap]
    cloud: Flow,
    kernel: CollisionKernel | str,
    method: SpectrumSolver | BulkScheme | str = ...,
    duration: float | None = ...,
    every: float | None = ...,
    *,
    threshold: float | None = ...,
    progress: Progress | None = ...,
) -> FlowResult: ...
@overload
def simulate(  # type: ignore[overload-overlap]
    cloud: Parcel,
    kernel: CollisionKernel | str,
    method: SpectrumSolver | BulkScheme | str = ...,
    duration: float | None = ...,
    every: float | None = ...,
    *,
    threshold: float | None = ...,
    progress: Progress | None = ...,
) -> ParcelResult: ...
@overload
def simulate(
    cloud: Environment,
    kernel: CollisionKernel | str,
    method: SpectrumSolver | BulkScheme | str = ...,
    duration: float | None = ...,
    every: float | None = ...,
    *,
    threshold: float | None = ...,
    progress: Progress | None = ...,
) -> ColumnResult: ...
def simulate(
    cloud: Spectrum | Environment,
    kernel: CollisionKernel | str,
    method: SpectrumSolver | BulkScheme | str = DEFAULT_SOLVER,
    duration: float | None = None,
    every: float | None = None,
    *,
    threshold: float | None = None,
    until: float | None = None,
    air_density: float = DEFAULT_AIR_DENSITY,
    progress: Progress | None = None,
) -> Result | ColumnResult | FlowResult | ParcelResult:
    """Let a cloud's drops collide, in a closed box or in another environment.

    :param cloud: the starting spectrum of a box, or an `Environment` such as a column.
    :param kernel: a kernel, or its name.
    :param method: a spectrum solver or a bulk scheme, or its name. A scheme given by name
        diagnoses the options not written after the name from a spectral run of the same case. In a
        column the default is ``lfm``.
    :param duration: seconds; by default an hour, or with `until` at most a day. A flow goes on for
        half an hour after its spin-up, if that is later, and a parcel rises 2 km.
    :param every: seconds between outputs; by default a minute in a box and half that in a column,
        or less in a short run. Steps end on outputs.
    :param threshold: the radius in m that separates cloud from rain: 40 µm, or a scheme's own.
    :param until: stop at the first output at which this share of the water is rain.
    :param air_density: kg/m³, for schemes that were published with it. A kernel takes the
        air as its own options, ``pressure`` and ``temperature``.
    :param progress: called as the run goes on, with the share of the run that is done.
    """
    run: Result | ColumnResult | FlowResult | ParcelResult = run_case(
        cloud, kernel, method, duration, every, threshold, until, air_density, progress
    )
    guards.warn_of_unused_air_density(run.case.air_density, run.kernel, [run.method])
    return run


def run_case(
    cloud: Spectrum | Environment,
    kernel: CollisionKernel | str,
    method: SpectrumSolver | BulkScheme | str,
    duration: float | None,
    every: float | None,
    threshold: float | None,
    until: float | None,
    air_density: float,
    progress: Progress | None,
) -> Any:
    """`simulate` as one of several runs, of which only some need use the air's density."""
    with fingerprints_taken_once():
        return prepare_case(
            cloud, kernel, method, duration, every, threshold, until, air_density, progress
        ).finish(None, 0.0)


def prepare_case(
    cloud: Spectrum | Environment,
    kernel: CollisionKernel | str,
    method: SpectrumSolver | BulkScheme | str = DEFAULT_SOLVER,
    duration: float | None = None,
    every: float | None = None,
    threshold: float | None = None,
    until: float | None = None,
    air_density: float = DEFAULT_AIR_DENSITY,
    progress: Progress | None = None,
    *,
    series_only: bool = False,
) -> PreparedRun:
    """All of `run_case` that comes before the first step."""
    density = as_number(air_density, "air_density", "kg/m3", above=0)
    environment = environment_of(cloud, density)
    made_kernel = make(("kernel",), kernel, {})
    made_method = make(("solver", "scheme"), solver_for(cloud, method, made_kernel), {})
    duration, every = timing(environment, duration, every, until)
    threshold, until = _threshold(made_method, threshold), as_until(until)
    environment._check_settings(until, density)

    def case_of(cloud: Spectrum | Environment, method: SpectrumSolver | BulkScheme) -> Case:
        return Case(
            cloud=description_of(cloud),
            kernel=description_of(made_kernel),
            method=description_of(method),
            threshold=threshold,
            every=every,
            air_density=density,
            versions=versions_behind(made_kernel, method, cloud),
            references=references_behind(made_kernel, method, cloud),
        )

    if isinstance(method, str) and isinstance(made_method, BulkScheme):
        box = environment.typical_cloud()
        solver = make(("solver",), solver_for(box, DEFAULT_SOLVER, made_kernel), {})
        span, interval = (duration, every) if box is cloud else (None, None)
        made_method = _with_diagnosed_options(
            method,
            _Inputs(cloud=box, kernel=made_kernel, threshold=threshold, case=case_of(box, solver)),
            lambda: run_case(
                box, made_kernel, solver, span, interval, threshold, until, density, None
            ),
        )
    run = prepare_run(
        with_fingerprints(
            case_of(cloud, made_method), made_kernel, method=made_method, cloud=cloud
        ),
        environment,
        made_kernel,
        made_method,
        duration=duration,
        until=until,
        progress=progress,
        series_only=series_only,
    )

    def finish(ahead: Array | None, spent: float) -> Any:
        plugins = {"kernel": made_kernel, "method": made_method, "cloud": cloud}
        fields = run.finish(ahead, spent)
        if not series_only:  # a sweep's members are never saved
            fields["case"] = with_stored_data(fields["case"], plugins)
        result = result_class(environment)(**fields, **plugins)
        if environment.collisions:
            guards.warn_of_missing_breakup(result)
        return result

    return attrs.evolve(run, finish=finish)


def timing(
    environment: Environment, duration: float | None, every: float | None, until: float | None
) -> tuple[float, float]:
    """The duration and the time between outputs, checked, with their defaults filled in."""
    duration = as_duration(duration, until, environment._duration)
    if every is None:
        intervals = [step for step in _INTERVALS if step <= environment._output_interval]
        every = next((step for step in intervals if duration >= 30 * step), duration / 20 or 1.0)
        every *= math.ceil(duration / every / _MOST_DEFAULT_OUTPUTS) or 1
    return duration, as_number(every, "every", "s", above=0)


def as_threshold(threshold: float) -> float:
    radius = as_number(threshold, "threshold", "m", above=0)
    unit_checks.check_radius(radius, "threshold")
    return radius


class _NeedsRun(BaseException):
    """Not an `Exception`, so that a scheme's own handlers let it pass."""


@final
class _Inputs:
    """Stands in for a spectral run as long as a scheme asks only for the run's inputs."""

    def __init__(self, **inputs: object) -> None:
        object.__setattr__(self, "inputs", inputs)

    def __getattribute__(self, name: str) -> Any:
        inputs = object.__getattribute__(self, "inputs")
        if name not in inputs:
            raise _NeedsRun
        return inputs[name]


def _with_diagnosed_options(spec: str, inputs: _Inputs, solve: Callable[[], Result]) -> Any:
    """The scheme of this name. The spectral run is made only if its options depend on it."""
    try:
        return make(("scheme",), spec, {}, inputs)
    except _NeedsRun:
        pass
    with collected_warnings() as messages:
        spectral = solve()
    for message in messages:
        warn(f"In the {DEFAULT_SOLVER!r} run from which {spec!r} takes its options: {message}")
    return make(("scheme",), spec, {}, spectral)


def _threshold(method: SpectrumSolver | BulkScheme, asked: float | None) -> float:
    own = method.threshold if isinstance(method, BulkScheme) else None
    if asked is None:
        return own or DEFAULT_THRESHOLD
    asked = as_threshold(asked)
    if own and not same_threshold(own, asked):
        raise InputError(
            f"Scheme {method.name!r} separates cloud and rain at {own * 1e6:.3g} µm, not at "
            f"{asked * 1e6:.3g} µm. Leave the threshold out, or choose a scheme made for it."
        )
    return own or asked
