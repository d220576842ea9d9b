"""The promises of a law of breakup, which a kernel that carries one keeps too."""

from collections.abc import Callable

import numpy as np

from sbrp_core._model.breakup import ANY_MASS, Breakup, Collisions
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._physics.drops import drop_mass
from sbrp_core.testing._shared import require

_MASSES = drop_mass(np.geomspace(0.1e-6, 10e-3, 61))
_SIZES = np.concatenate([[0], _MASSES, [ANY_MASS]])


def _collisions(plugin: Breakup | CollisionKernel, *, breaking: bool = False) -> Collisions:
    law = plugin if isinstance(plugin, Breakup) else plugin.breakup
    assert law is not None
    x, y = _MASSES[np.array(np.tril_indices(_MASSES.size))]
    chosen = Collisions(law, plugin, x, y).efficiency() < 1 if breaking else slice(None)
    return Collisions(law, plugin, x[chosen], y[chosen])


def efficiency(plugin: Breakup | CollisionKernel) -> None:
    """The coalescence efficiency is from 0 to 1, for radii from 0.1 µm to 10 mm."""
    _collisions(plugin).efficiency()


def conserved_mass(plugin: Breakup | CollisionKernel) -> None:
    """The fragments of two drops hold their water."""
    _collisions(plugin, breaking=True).fragments(_SIZES)


def fragment_sizes(plugin: Breakup | CollisionKernel) -> None:
    """The fragments between two masses have a mean mass between those two."""
    for found in (
        _collisions(plugin, breaking=True).fragments(_SIZES),
        _collisions(plugin).bursts(_SIZES),
    ):
        number, water = np.diff(found)
        slack = 1e-6 * found[..., -1:]
        light = water + slack[1] < (number - slack[0]) * _SIZES[:-1]
        heavy = water - slack[1] > (number + slack[0]) * _SIZES[1:]
        require(
            not (light | heavy).any(),
            "its number and its water are not those of the same drops. Each must count all "
            "fragments up to `mass`, in kg.",
        )


CHECKS: list[Callable[..., None]] = [efficiency, conserved_mass, fragment_sizes]
