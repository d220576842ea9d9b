"""The entry to every run."""

import math

from sbrp_core._model import slips
from sbrp_core._model.bulk import DEFAULT_AIR_DENSITY
from sbrp_core._model.case import Case
from sbrp_core._model.drops import DEFAULT_THRESHOLD, same_threshold
from sbrp_core._model.errors import InputError
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._model.spectrum import Spectrum
from sbrp_core._model.units import as_number
from sbrp_core._plugins.describing import describe, references_behind, versions_behind
from sbrp_core._plugins.making import DEFAULT_SOLVER, make
from sbrp_core._runs.driver import Progress, drive
from sbrp_core._runs.result import Result, as_until

DEFAULT_DURATION = 3600.0  # s


def simulate(
    cloud: Spectrum,
    kernel: CollisionKernel | str,
    method: SpectrumSolver | BulkScheme | str = DEFAULT_SOLVER,
    duration: float = DEFAULT_DURATION,
    every: float | None = None,
    *,
    threshold: float | None = None,
    until: float | None = None,
    air_density: float = DEFAULT_AIR_DENSITY,
    progress: Progress | None = None,
) -> Result:
    """Let a cloud's drops collide for `duration` seconds.

    :param cloud: the starting spectrum.
    :param kernel: a kernel, or its name.
    :param method: a spectrum solver or a bulk scheme, or its name.
    :param every: seconds between outputs; by default 60 to 120 outputs. Steps end on outputs.
    :param threshold: the radius in m that parts cloud from rain: 40 µm, or a scheme's own.
    :param until: stop at the first output at which this share of the water is rain.
    :param air_density: kg/m³, for schemes that were published per kg of air.
    :param progress: called after each output with the share of the run that is done.
    """
    if not isinstance(cloud, Spectrum):
        hint = " To continue a run, call its resume method." if isinstance(cloud, Result) else ""
        raise InputError(
            f"The cloud must be a spectrum, such as Gamma(water=1e-3, radius=10e-6), not a "
            f"{type(cloud).__name__}.{hint}"
        )
    made_kernel = make(("kernel",), kernel, {})
    made_method = make(("solver", "scheme"), method, {})
    duration = as_number(duration, "duration", "s", at_least=0)
    if every is None:
        every = 60 * 2.0 ** math.floor(math.log2(duration / 3600 or 1))
    case = Case(
        cloud=describe(cloud),
        kernel=describe(made_kernel),
        method=describe(made_method),
        threshold=_threshold(made_method, threshold),
        every=as_number(every, "every", "s", above=0),
        air_density=as_number(air_density, "air_density", "kg/m3", above=0),
        versions=versions_behind(made_kernel, made_method),
        references=references_behind(made_kernel, made_method),
    )
    fields = drive(
        case,
        cloud,
        made_kernel,
        made_method,
        duration=duration,
        until=as_until(until),
        progress=progress,
    )
    return Result(**fields, kernel=made_kernel, method=made_method)


def _threshold(method: SpectrumSolver | BulkScheme, asked: float | None) -> float:
    own = method.threshold if isinstance(method, BulkScheme) else None
    if asked is None:
        return own or DEFAULT_THRESHOLD
    asked = as_number(asked, "threshold", "m", above=0)
    slips.check_radius(asked, "threshold")
    if own and not same_threshold(own, asked):
        raise InputError(
            f"Scheme {method.name!r} parts cloud from rain at {own * 1e6:.3g} µm, not at "
            f"{asked * 1e6:.3g} µm. Leave the threshold out, or choose a scheme made for it."
        )
    return own or asked
