"""What the driver refuses before a run, and what it checks afterwards."""

from collections.abc import Sequence

import numpy as np

from sbrp_core._base.errors import InputError, PluginError, SbrpError, collected_warnings, warn
from sbrp_core._base.options import changed_options, option_fields
from sbrp_core._base.plugin import Plugin
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import finite_and_not_negative
from sbrp_core._model.bulk import DEFAULT_AIR_DENSITY, RATES, BulkState
from sbrp_core._model.case import Case
from sbrp_core._model.components import with_components
from sbrp_core._model.evolution import Evolution
from sbrp_core._model.fingerprint import Fingerprint
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._physics.drops import drop_mass
from sbrp_core._records.history import SERIES, Record
from sbrp_core._spectra.binned import Spectra

MAX_STEPS = 10**7
MAX_OUTPUTS = 10**6
MAX_OUTPUT_BYTES = 2**29
MAX_MEMBERS = 10**6
MAX_SWEEP_FILE_BYTES = 2**37

_SCHEME_PROBE = drop_mass(np.geomspace(2e-6, 1e-3, 12))
_FRAGILE = 2e-3  # m, in radius; rain in equilibrium with breakup has almost no larger drops
_HEAVY_RAIN = BulkState(0, 0, 3e-3 / drop_mass([4e-4, 8e-4, 1.5e-3]), 3e-3)

_MOST_CHECKED = 64

_checked: set[tuple[Fingerprint, float, float]] = set()


def check_outputs(count: float) -> None:
    if count > MAX_OUTPUTS:
        raise InputError(
            f"This run would have {count:.3g} outputs; the limit is {MAX_OUTPUTS:.0e}. "
            "Lengthen every, or shorten the duration."
        )


def check_members(count: float) -> None:
    if count > MAX_MEMBERS:
        raise InputError(
            f"This sweep would have {count:.7g} members or more; the limit is {MAX_MEMBERS:.0e}. "
            "Split it into several."
        )


def check_sweep(members: int, outputs: int, *, in_memory: bool) -> None:
    check_members(members)
    size = 8 * len(SERIES) * members * outputs
    limit = MAX_OUTPUT_BYTES if in_memory else MAX_SWEEP_FILE_BYTES
    if size > limit:
        remedy = "Give it an output file" if in_memory else "Split it"
        raise InputError(
            f"This sweep's {members} members of {outputs} outputs could fill {size / 2**30:.3g} "
            f"GiB; the limit is {limit / 2**30:g} GiB. {remedy}, or lengthen every."
        )


def _arrays(described: Spectra | BulkState) -> list[Array]:
    if isinstance(described, Spectra):
        return [described.number, described.water, described.overflow]
    return described.rows


def check_size(
    evolution: Evolution, kept: Sequence[Spectra | BulkState], duration: float, outputs: int
) -> None:
    """`kept` is what the result holds of one output."""
    if evolution.dt and duration / evolution.dt > MAX_STEPS:
        raise InputError(
            f"This run would take {duration / evolution.dt:.3g} steps; the limit is "
            f"{MAX_STEPS:.0e}. Lengthen dt, or shorten the duration."
        )
    check_memory(sum(array.size for part in kept for array in _arrays(part)), outputs)


def check_memory(values: int, outputs: int) -> None:
    """`values` is the count of numbers that the result holds of one output."""
    size = 8 * outputs * values
    if size > MAX_OUTPUT_BYTES:
        raise InputError(
            f"This run's {outputs} outputs would fill {size / 2**20:.0f} MiB; the limit is "
            f"{MAX_OUTPUT_BYTES // 2**20} MiB. Lengthen every, shorten the duration, or "
            "coarsen the grid."
        )


def check_threshold(first: object, threshold: float) -> None:
    if isinstance(first, Spectra) and not first.edges[0] < threshold <= first.edges[-1]:
        lowest, highest = first.edges[[0, -1]] * 1e6
        raise InputError(
            f"The threshold, {threshold * 1e6:.4g} µm, lies outside the grid, {lowest:.4g} to "
            f"{highest:.4g} µm. Move it, or widen the grid."
        )


def check_kernel(kernel: CollisionKernel, first: Spectra | BulkState, case: Case) -> None:
    """Try the kernel both ways round over the method's sizes, which few methods do themselves."""
    if isinstance(first, BulkState):
        kernel.table(_SCHEME_PROBE)
        return
    lowest, highest = first.edges[0], first.edges[-1]
    # Once for each kernel and grid, since this is a tenth of a fast solver's run.
    key = (case.fingerprints["kernel"], lowest, highest)
    if key not in _checked:
        kernel.table(drop_mass(np.geomspace(lowest, highest, 26)[1:-1]))
        if len(_checked) >= _MOST_CHECKED:
            _checked.clear()
        _checked.add(key)


def check_breakup(kernel: CollisionKernel, method: SpectrumSolver | BulkScheme) -> None:
    """Refuse a solver that would ignore the kernel's breakup. A scheme is only a model of it."""
    if kernel.breakup is None:
        return
    if isinstance(method, BulkScheme):
        with collected_warnings():
            rates = method.rates(_HEAVY_RAIN, kernel)
        if not rates.breakup_raindrops.any():
            warn(
                f"The scheme {method.name!r} has no breakup, so its raindrops only merge. "
                "'sb2006' has."
            )
    elif not method.supports_breakup:
        raise InputError(
            f"The solver {method.name!r} cannot break drops up, and the kernel is {kernel}. Choose "
            "lfm, or one of the add-ons bott and sdm."
        )


def warn_of_missing_breakup(run: Record) -> None:
    """Where much of the water is in drops that would break. Exact solutions are meant that way."""
    if run.kernel.breakup or hasattr(run.kernel, "exact_moment"):
        return
    moments, times = run.moments, run.time.size
    if (spectra := run.spectra) is not None:
        first = np.searchsorted(spectra.edges, _FRAGILE)
        large = spectra.water[..., first:].sum(-1) + spectra.overflow * (first < spectra.edges.size)
        water = spectra.water.sum(-1) + spectra.overflow
    elif any(moment.category == "rain" for moment in moments.extra):
        small, large = np.moveaxis(run._moments_between(np.array([0, _FRAGILE, np.inf]), 1), -1, 0)
        water = small + large
    else:  # with no moment to give its width, rain is exponential in diameter
        x = np.cbrt(6 * drop_mass(_FRAGILE) / moments.rain_mass)
        large = moments.rain_water * np.exp(-x) * (1 + x + x**2 / 2 + x**3 / 6)
        water = moments.cloud_water + moments.rain_water
    if large.reshape(times, -1).sum(axis=1).max() > water.reshape(times, -1).sum(axis=1).max() / 4:
        warn(
            "Over a quarter of the water comes to be in drops more than 4 mm across, which would "
            "break up. For realistic rain give the kernel breakup=true, as in hall:breakup=true."
        )


def check_same_layout(
    earlier: Record, state: Array, start: Array, first: Spectra | BulkState
) -> None:
    """A state means something only on the grid that it was computed on."""
    same = state.shape == start.shape
    if isinstance(first, Spectra) and earlier.spectra is not None:
        old, new = earlier.spectra.edges, first.edges
        same = same and old.shape == new.shape and np.allclose(old, new, rtol=1e-9, atol=0)
    if not same:
        raise InputError(
            f"The run's state does not fit the grid that {earlier.case.method.name!r} makes now. "
            "Start a new run from its last spectrum instead: simulate(run.spectra[-1], ...)."
        )


def check_values(described: Spectra | BulkState, name: str) -> None:
    for array in _arrays(described):
        if not finite_and_not_negative(array):
            raise PluginError(
                f"{name!r} gave negative, NaN or infinite amounts. A shorter step may help; "
                f"`sbrp check {name}` tests the method itself."
            )


def warn_of_unused_air_density(
    density: float, kernel: CollisionKernel, methods: Sequence[Plugin]
) -> None:
    """The air reaches a solver through the kernel's options only, and few schemes at all."""
    if density == DEFAULT_AIR_DENSITY:
        return
    unaffected = [method for method in methods if not _uses_air_density(method, kernel, density)]
    in_air = [part for part in with_components([kernel]) if "pressure" in option_fields(type(part))]
    at_sea_level = [part for part in in_air if "pressure" not in changed_options(part)]
    solvers = [method for method in unaffected if not isinstance(method, BulkScheme)]
    if len(unaffected) == len(methods) or (solvers and at_sea_level):
        names = ", ".join(repr(method.name) for method in unaffected)
        example = next((part.name for part in in_air if isinstance(part, Plugin)), "hall")
        warn(
            f"air_density has no effect on {names}: only schemes that were published with it use "
            "it. A kernel takes the air as its own options, as in "
            f"{example}:pressure=500hPa,temperature=260K."
        )


def _uses_air_density(method: Plugin, kernel: CollisionKernel, density: float) -> bool:
    if not isinstance(method, BulkScheme):
        return False
    air = np.array([[DEFAULT_AIR_DENSITY], [density]])
    with collected_warnings():
        try:
            rates = method.rates(BulkState([3e8, 3e7], [5e-4, 2e-3], 1e4, 1e-4, air), kernel)
        except SbrpError:
            return True
    usual, given = np.stack([getattr(rates, name) for name in RATES], axis=1)
    return not np.allclose(usual, given, rtol=1e-12, atol=0)
