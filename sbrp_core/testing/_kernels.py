"""The promises of a collision kernel.

They go to `evaluate` itself, since calling the kernel stops at its first fault of any kind.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._model.kernel import ASYMMETRY, CollisionKernel
from sbrp_core._physics.drops import drop_mass, drop_radius
from sbrp_core.testing._shared import require, same

_MASSES = drop_mass(np.geomspace(0.1e-6, 10e-3, 101))
_USUAL = 2.6e-10  # m3/s, Hall's kernel for radii of 30 and 15 µm


def _values(kernel: CollisionKernel, x: Array, y: Array) -> Array:
    return np.broadcast_to(np.asarray(kernel.evaluate(x.copy(), y.copy()), dtype=float), x.shape)


def _unequal_pairs() -> tuple[Array, Array]:
    rows, columns = np.nonzero(~np.eye(_MASSES.size, dtype=bool))
    return _MASSES[rows], _MASSES[columns]


def _require_none(faulty: Any, x: Array, y: Array, values: Array, remedy: str) -> None:
    at = np.argmax(faulty)
    require(
        not faulty.any(),
        f"it gives {values[at]:.6g} m3/s for radii {drop_radius(x[at]) * 1e6:.4g} and "
        f"{drop_radius(y[at]) * 1e6:.4g} µm{remedy}",
    )


def symmetry(kernel: CollisionKernel) -> None:
    """K(x, y) = K(y, x)."""
    x, y = _unequal_pairs()
    values, swapped = _values(kernel, x, y), _values(kernel, y, x)
    remedy = ", but not the other way round. Sort each pair with np.maximum and np.minimum."
    _require_none(np.abs(values - swapped) > ASYMMETRY * np.abs(values), x, y, values, remedy)


def sign(kernel: CollisionKernel) -> None:
    """No value is negative."""
    x, y = (masses.ravel() for masses in np.meshgrid(_MASSES, _MASSES))
    values = _values(kernel, x, y)
    _require_none(values < 0, x, y, values, ". A kernel must be zero or more.")


def size_range(kernel: CollisionKernel) -> None:
    """It is finite for radii from 0.1 µm to 10 mm."""
    x, y = _unequal_pairs()
    values = _values(kernel, x, y)
    remedy = ". Give it a rule for sizes that its formula or table does not cover."
    _require_none(~np.isfinite(values), x, y, values, remedy)


def equal_sizes(kernel: CollisionKernel) -> None:
    """It is finite for two drops of one size."""
    values = _values(kernel, _MASSES, _MASSES)
    remedy = ". Return the formula's limit there."
    _require_none(~np.isfinite(values), _MASSES, _MASSES, values, remedy)


def magnitude(kernel: CollisionKernel) -> None:
    """It is of a size that a kernel in m³/s, of masses in kg, can have."""
    x, y = drop_mass([30e-6, 300e-6]), drop_mass([15e-6, 150e-6])
    droplets, drops = values = _values(kernel, x, y)
    # Brownian motion is rightly a million times weaker than falling, but is as weak for drops.
    too_weak = 0 < droplets < _USUAL * (1e-3 if drops > 100 * droplets else 1e-8)
    remedy = (
        f", where falling drops have about {_USUAL:g}. evaluate takes masses in kg, not radii or "
        "grams, and returns m3/s, not cm3/s."
    )
    _require_none(np.array([too_weak or droplets > 100 * _USUAL]), x, y, values, remedy)


def broadcasting(kernel: CollisionKernel) -> None:
    """A pair has the same value alone, in an array of any shape and on every call."""
    masses = _MASSES[::20]
    alone = np.array([[kernel(x, y) for y in masses] for x in masses])
    for layout, x, y, expected in (
        ("a column against a row", masses[:, None], masses, alone),
        ("a scalar against an array", masses[2], masses, alone[2]),
        ("three dimensions", masses.reshape(2, 3, 1), masses, alone.reshape(2, 3, -1)),
        ("empty arrays", masses[:0], masses[:0], masses[:0]),
    ):
        require(
            same(kernel(x.copy(), y.copy()), expected),
            f"{layout} gives other values than pair by pair. Use only elementwise operations.",
        )


def inputs_unchanged(kernel: CollisionKernel) -> None:
    """It does not write to the arrays that it is given."""
    x, y = _unequal_pairs()
    kernel.evaluate(x, y)
    require(
        np.array_equal((x, y), _unequal_pairs()),
        "evaluate changes its arguments. Write x = x * 2, not x *= 2.",
    )


CHECKS: list[Callable[..., None]] = [
    symmetry,
    sign,
    size_range,
    equal_sizes,
    magnitude,
    broadcasting,
    inputs_unchanged,
]
