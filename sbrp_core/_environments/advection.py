"""Advection on a fixed grid, for bins and moments alike."""

from collections.abc import Sequence
from typing import Literal, TypeAlias, final, get_args

import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import InputError, suggest
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import finite_and_not_negative
from sbrp_core._environments import _advection_loop
from sbrp_core._tracing.vectors import vector_level

Scheme: TypeAlias = Literal["wrf3", "wrf5", "monotone"]

_ROUND_OFF = 1e-14  # of the largest flux; what a stream function leaks through a wall


def courant_number(fluxes: Sequence[Array], density: Array) -> float:
    """The largest share of a cell's air that leaves it, given the fluxes along its two axes."""
    across, along = fluxes
    leaving = np.maximum(across[1:], 0) - np.minimum(across[:-1], 0)
    leaving += np.maximum(along[:, 1:], 0) - np.minimum(along[:, :-1], 0)
    return float((leaving / density).max())


@final
class Advection:
    """One step on a grid [line, cell]. `fluxes` and `periodic` are for those two axes."""

    def __init__(
        self, fluxes: Sequence[Array], density: Array, periodic: Sequence[bool], scheme: Scheme
    ) -> None:
        inner, exchange = [flux.copy() for flux in fluxes], np.zeros((*density.shape, 2))
        least = _ROUND_OFF * max(np.abs(flux).max() for flux in fluxes)
        for axis, flux in enumerate(inner):
            faces, cells = flux.swapaxes(0, axis), exchange.swapaxes(0, axis)
            if periodic[axis]:
                faces[-1] = faces[0] = faces[0] * (len(cells) > 1)
                continue
            for end, sign in ((0, 1), (-1, -1)):
                if np.abs(faces[end]).max() > least:
                    cells[end] += np.maximum(sign * faces[end, :, None] * [1, -1], 0)
                faces[end] = 0
        crossed = exchange.any(axis=-1)
        air = [
            _advection_loop.padded(each, *density.shape) for each in (*inner, density, 1 / density)
        ]
        self._arguments = (
            np.array(air),
            np.ascontiguousarray(np.argwhere(crossed)),
            exchange[crossed] / density[crossed, None],
            periodic,
            [bool(flux.any()) for flux in inner],
            scheme != "wrf3",
            scheme == "monotone",
            vector_level(),
        )

    def __call__(self, amounts: Array, outside: Array) -> Array:
        """Move amounts per m³, [row, line, cell], in place. Air that enters a cell from beyond the
        grid has its amounts in `outside`. Returns each row's gain, summed over the cells."""
        return _advection_loop.advect(amounts, outside, *self._arguments)


def advect(
    amounts: ArrayLike,
    flux_x: ArrayLike,
    flux_z: ArrayLike = 0.0,
    scheme: Scheme = "monotone",
    *,
    density: ArrayLike = 1.0,
    periodic: bool = True,
    outside: ArrayLike = 0.0,
) -> Array:
    """Amounts per m³, [row, z, x], after one step of a flow's advection. None is negative.

    :param flux_x: ρu Δt/Δx at the cells' sides, [z, x + 1]: with no `density`, the Courant number.
    :param flux_z: ρw Δt/Δz at their floors and ceilings, [z + 1, x].
    :param scheme: ``wrf3``, ``wrf5`` or ``monotone``.
    :param density: ρ in each cell, [z, x].
    :param periodic: whether what leaves at one side enters at the other.
    :param outside: for each cell, the amounts in air that enters it from beyond the grid.
    """
    if scheme not in get_args(Scheme):
        raise InputError(f"scheme cannot be {scheme!r}. {suggest(str(scheme), get_args(Scheme))}")
    later = np.array(amounts, dtype=float, order="C")
    try:
        _, levels, columns = later.shape
        given = flux_z, flux_x, density, outside
        shapes = (levels + 1, columns), (levels, columns + 1), (levels, columns), later.shape
        *fluxes, air, beyond = (
            np.broadcast_to(np.asarray(values, dtype=float), shape)
            for values, shape in zip(given, shapes, strict=True)
        )
    except ValueError:
        raise InputError(
            "Give amounts as [row, z, x], flux_x as [z, x + 1], flux_z as [z + 1, x] and density "
            "as [z, x], or as what broadcasts to those."
        ) from None
    if not (finite_and_not_negative(later) and finite_and_not_negative(beyond) and air.min() > 0):
        raise InputError("Amounts must be finite and not negative, and the density above zero.")
    if not (courant := courant_number(fluxes, air)) <= 1:
        raise InputError(f"The Courant number is {courant:.3g}. Shorten the step to keep it to 1.")
    Advection(fluxes, air, (False, periodic), scheme)(later, beyond)
    return later
