"""The promises of a law of activation."""

from collections.abc import Callable

import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._model.activation import Activation, checked_droplets
from sbrp_core._spectra.aerosol import Aerosol
from sbrp_core.testing._shared import require, same

_AEROSOL = Aerosol(300e6, 0.03e-6, 1.6, 0.61) + Aerosol(10e6, 0.25e-6, 2, 1.28)
_UPDRAUGHTS = np.geomspace(1e-3, 50, 30)
_AIR = np.array([[250.0], [283.0], [305.0]]), np.array([[5e4], [8.5e4], [1e5]])


def _droplets(law: Activation) -> Array:
    return checked_droplets(law, _AEROSOL, _UPDRAUGHTS, *_AIR)


def bounded(law: Activation) -> None:
    """From 1 mm/s to 50 m/s, droplets are finite, not negative, and no more than the particles."""
    most = _droplets(law).max()
    require(most <= _AEROSOL.number * (1 + 1e-12), "more droplets form than there are particles.")


def monotonic(law: Activation) -> None:
    """A stronger updraught activates no fewer droplets."""
    found = _droplets(law)
    require((np.diff(found) >= -1e-12 * found.max()).all(), "fewer form in a stronger updraught.")


def cell_by_cell(law: Activation) -> None:
    """Each cell's droplets depend on its own air alone."""
    alone = checked_droplets(law, _AEROSOL, _UPDRAUGHTS[17], _AIR[0][1], _AIR[1][1])
    require(same(alone, _droplets(law)[1, 17:18], 1e-9), "a cell alone gives other droplets.")


CHECKS: list[Callable[..., None]] = [bounded, monotonic, cell_by_cell]
