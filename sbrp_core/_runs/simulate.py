"""The entry to every run."""

import math
from collections.abc import Callable
from typing import Any, final

from sbrp_core._model import slips
from sbrp_core._model.bulk import DEFAULT_AIR_DENSITY
from sbrp_core._model.case import Case
from sbrp_core._model.drops import DEFAULT_THRESHOLD, same_threshold
from sbrp_core._model.errors import InputError, collected_warnings, warn
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._model.spectrum import Spectrum
from sbrp_core._model.units import as_number
from sbrp_core._plugins.describing import describe, references_behind, versions_behind
from sbrp_core._plugins.making import DEFAULT_SOLVER, make
from sbrp_core._runs import guards
from sbrp_core._runs.driver import Progress, drive
from sbrp_core._runs.recorded import with_fingerprints
from sbrp_core._runs.result import Result, as_duration, as_until

_INTERVALS = (60.0, 30.0, 10.0, 5.0, 2.0, 1.0)
_MOST_DEFAULT_OUTPUTS = 5000


def simulate(
    cloud: Spectrum,
    kernel: CollisionKernel | str,
    method: SpectrumSolver | BulkScheme | str = DEFAULT_SOLVER,
    duration: float | None = None,
    every: float | None = None,
    *,
    threshold: float | None = None,
    until: float | None = None,
    air_density: float = DEFAULT_AIR_DENSITY,
    progress: Progress | None = None,
) -> Result:
    """Let a cloud's drops collide.

    :param cloud: the starting spectrum.
    :param kernel: a kernel, or its name.
    :param method: a spectrum solver or a bulk scheme, or its name. A scheme given by name
        recovers the options not written after the name from a spectral run of the same case.
    :param duration: seconds; by default an hour, or with `until` at most a day.
    :param every: seconds between outputs; by default a minute, or less in a run of under half an
        hour. Steps end on outputs.
    :param threshold: the radius in m that parts cloud from rain: 40 µm, or a scheme's own.
    :param until: stop at the first output at which this share of the water is rain.
    :param air_density: kg/m³, for schemes that were published with it. A kernel takes the
        air as its own options, ``pressure`` and ``temperature``.
    :param progress: called as the run goes on, with the share of the run that is done.
    """
    run = run_case(cloud, kernel, method, duration, every, threshold, until, air_density, progress)
    guards.warn_of_unused_air_density(run.case.air_density, run.kernel, [run.method])
    return run


def run_case(
    cloud: Spectrum,
    kernel: CollisionKernel | str,
    method: SpectrumSolver | BulkScheme | str,
    duration: float | None,
    every: float | None,
    threshold: float | None,
    until: float | None,
    air_density: float,
    progress: Progress | None,
) -> Result:
    """`simulate` as one of several runs, of which only some need use the air's density."""
    if not isinstance(cloud, Spectrum):
        hint = " To continue a run, call its resume method." if isinstance(cloud, Result) else ""
        hint += " Make one from a function with spectrum_from." if callable(cloud) else ""
        raise InputError(
            f"The cloud must be a spectrum, such as Gamma(water=1e-3, radius=10e-6), not a "
            f"{type(cloud).__name__}.{hint}"
        )
    made_kernel = make(("kernel",), kernel, {})
    made_method = make(("solver", "scheme"), method, {})
    duration, every = timing(duration, every, until)
    threshold = _threshold(made_method, threshold)
    until, density = as_until(until), as_number(air_density, "air_density", "kg/m3", above=0)

    def case_of(method: SpectrumSolver | BulkScheme) -> Case:
        return Case(
            cloud=describe(cloud),
            kernel=describe(made_kernel),
            method=describe(method),
            threshold=threshold,
            every=every,
            air_density=density,
            versions=versions_behind(made_kernel, method),
            references=references_behind(made_kernel, method),
        )

    if isinstance(method, str) and isinstance(made_method, BulkScheme):
        solver = make(("solver",), DEFAULT_SOLVER, {})
        made_method = _with_recovered_options(
            method,
            _Inputs(cloud=cloud, kernel=made_kernel, threshold=threshold, case=case_of(solver)),
            lambda: run_case(
                cloud, made_kernel, solver, duration, every, threshold, until, density, None
            ),
        )
    fields = drive(
        with_fingerprints(case_of(made_method), made_kernel, method=made_method),
        cloud,
        made_kernel,
        made_method,
        duration=duration,
        until=until,
        progress=progress,
    )
    return Result(**fields, kernel=made_kernel, method=made_method)


def timing(duration: float | None, every: float | None, until: float | None) -> tuple[float, float]:
    """The duration and the time between outputs, checked, with their defaults filled in."""
    duration = as_duration(duration, until)
    if every is None:
        every = next((it for it in _INTERVALS if duration >= 30 * it), duration / 20 or 1.0)
        every *= math.ceil(duration / every / _MOST_DEFAULT_OUTPUTS) or 1
    return duration, as_number(every, "every", "s", above=0)


def as_threshold(threshold: float) -> float:
    radius = as_number(threshold, "threshold", "m", above=0)
    slips.check_radius(radius, "threshold")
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


def _with_recovered_options(spec: str, inputs: _Inputs, solve: Callable[[], Result]) -> Any:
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
            f"Scheme {method.name!r} parts cloud from rain at {own * 1e6:.3g} µm, not at "
            f"{asked * 1e6:.3g} µm. Leave the threshold out, or choose a scheme made for it."
        )
    return own or asked
