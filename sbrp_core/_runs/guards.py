"""What the driver refuses before a run, and what it checks afterwards."""

import weakref

import numpy as np

from sbrp_core._model.binned import Spectra
from sbrp_core._model.bulk import MOMENTS, BulkState
from sbrp_core._model.drops import Array, drop_mass
from sbrp_core._model.errors import InputError, PluginError, warn
from sbrp_core._model.evolution import Evolution
from sbrp_core._model.history import SERIES, History
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.units import finite_and_not_negative

MAX_STEPS = 10**7
MAX_OUTPUTS = 10**6
MAX_OUTPUT_BYTES = 2**29
MAX_MEMBERS = 10**6
MAX_SWEEP_FILE_BYTES = 2**37

_OVERFLOW_THAT_MATTERS = 1e-3  # as a share of the water
_SCHEME_PROBE = drop_mass(np.geomspace(2e-6, 1e-3, 12))

_checked = weakref.WeakValueDictionary[tuple[int, float, float], CollisionKernel]()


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
    return [getattr(described, name) for name in MOMENTS]


def check_size(
    evolution: Evolution, first: Spectra | BulkState, duration: float, outputs: int
) -> None:
    if evolution.dt and duration / evolution.dt > MAX_STEPS:
        raise InputError(
            f"This run would take {duration / evolution.dt:.3g} steps; the limit is "
            f"{MAX_STEPS:.0e}. Lengthen dt, or shorten the duration."
        )
    size = 8 * outputs * (np.size(evolution.start) + sum(array.size for array in _arrays(first)))
    if size > MAX_OUTPUT_BYTES:
        raise InputError(
            f"This run's {outputs} outputs would fill {size / 2**20:.0f} MiB; the limit is "
            f"{MAX_OUTPUT_BYTES // 2**20} MiB. Lengthen every, or shorten the duration."
        )


def check_kernel(kernel: CollisionKernel, first: Spectra | BulkState, threshold: float) -> None:
    """Try the kernel both ways round over the method's sizes, which few methods do themselves."""
    if isinstance(first, BulkState):
        kernel.table(_SCHEME_PROBE)
        return
    lowest, highest = first.edges[0], first.edges[-1]
    if not lowest < threshold <= highest:
        raise InputError(
            f"The threshold, {threshold * 1e6:.4g} µm, lies outside the grid, {lowest * 1e6:.4g} "
            f"to {highest * 1e6:.4g} µm. Move it, or widen the grid."
        )
    # Once for each kernel and grid, since this is a tenth of a fast solver's run.
    key = (id(kernel), lowest, highest)
    if _checked.get(key) is not kernel:
        kernel.table(drop_mass(np.geomspace(lowest, highest, 26)[1:-1]))
        _checked[key] = kernel


def check_same_layout(earlier: History, start: Array, first: Spectra | BulkState) -> None:
    """A state means something only on the grid that it was computed on."""
    same = earlier.final_state.shape == start.shape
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


def warn_of_overflow(spectra: Spectra, water: float) -> None:
    # What lay above the grid from the start was reported when the cloud was projected.
    if spectra.overflow[-1] - spectra.overflow[0] > _OVERFLOW_THAT_MATTERS * water:
        warn(
            f"{spectra.overflow[-1] / water:.1%} of the water has left the top of the grid "
            f"({spectra.edges[-1] * 1e3:.3g} mm). It counts as rain (overflow_water) but collects "
            "no more drops. Raise the solver's largest radius, or end the run sooner."
        )
