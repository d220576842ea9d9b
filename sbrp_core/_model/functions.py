"""Kernels and spectra from users' plain functions."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, SbrpError, array_hint, suggest
from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array, strip_unit
from sbrp_core._base.units import as_array, as_number
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._physics import unit_checks
from sbrp_core._physics.drops import drop_mass, drop_radius
from sbrp_core._spectra.binned import Binned

Size = Literal["mass", "radius", "diameter"]

# Each measure of size: its unit, its value for a radius, and the power of the radius that it is.
_SIZES: dict[str, tuple[str, Callable[[Array], Array], int]] = {
    "mass": ("kg", drop_mass, 3),
    "radius": ("m", lambda radius: radius, 1),
    "diameter": ("m", lambda radius: 2 * radius, 1),
}
_ALL_RADII = (1e-7, 1e-2)  # m
_BINS = 800
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def _check_function(function: object) -> None:
    if isinstance(function, type | CollisionKernel) or not callable(function):
        raise InputError(f"Give a plain function, such as a lambda, not {function!r:.60}.")


@final
@attrs.frozen
class FunctionKernel(CollisionKernel):
    """A kernel that calls a plain function."""

    name = "function"
    function: Callable[[Array, Array], Any]
    of: Size = option()
    _jumps: tuple[float, ...] = ()

    def evaluate(self, x: Array, y: Array) -> Array:
        if self.of != "mass":
            x, y = (_SIZES[self.of][1](drop_radius(mass)) for mass in (x, y))
        return np.asarray(strip_unit(self.function(x, y), "The kernel", "m3/s"), dtype=float)

    @property
    def jumps(self) -> tuple[float, ...]:
        return self._jumps

    def __str__(self) -> str:
        name = getattr(self.function, "__name__", "<lambda>")
        return self._with_law(f"function of {self.of}" if name == "<lambda>" else name)


def kernel_from(
    function: Callable[[Array, Array], Any], of: Size = "mass", *, jumps: Sequence[Any] = ()
) -> CollisionKernel:
    """A kernel from a symmetric function of two arrays of sizes, which gives m³/s.

    :param of: what the function takes: "mass" in kg, or "radius" or "diameter" in m.
    :param jumps: the radii in m at which it is discontinuous, so that a solver can put edges there.
    """
    _check_function(function)
    given = jumps if isinstance(jumps, list | tuple) or np.ndim(jumps) else [jumps]
    radii = sorted(as_number(radius, "jumps", "m", above=0) for radius in given)
    unit_checks.check_radius(max(radii, default=0), "jumps")
    return FunctionKernel(function, of, tuple(radii))


def spectrum_from(
    function: Callable[[Array], Any], of: Size = "diameter", *, between: Sequence[Any] | None = None
) -> Binned:
    """A spectrum from a function of an array of sizes, which gives drops per m³ and unit of size.

    The function is integrated over 800 bins, so a saved run holds the spectrum without it.

    :param of: "diameter" in m for dN/dD in m⁻⁴, "radius" in m for dN/dr, or "mass" in kg for dN/dx.
    :param between: the smallest and largest size; by default radii of 0.1 µm to 10 mm.
    """
    _check_function(function)
    if of not in _SIZES:
        raise InputError(f"of cannot be {of!r}. {suggest(of, _SIZES)}")
    unit, size_at, power = _SIZES[of]
    edges = np.geomspace(*_ALL_RADII if between is None else _limits(between, of), _BINS + 1)
    half_width = np.log(edges[1] / edges[0]) / 2
    radii = edges[:-1, None] * np.exp(half_width * (1 + _NODES))
    sizes = size_at(radii)
    try:
        with np.errstate(all="ignore"):
            values = function(sizes.flatten())
        density = np.broadcast_to(strip_unit(values, "The spectrum", f"m-3 {unit}-1"), sizes.size)
    except SbrpError:
        raise
    except Exception as error:
        raise InputError(
            f"The spectrum's function failed on an array of sizes ({type(error).__name__}: "
            f"{error}).{array_hint(error) or ' It must return one value for each size.'}"
        ) from error
    density = as_array(density, "The spectrum's function").reshape(sizes.shape)
    drops = density * power * sizes * half_width * _WEIGHTS
    number, water = drops.sum(axis=1), (drops * drop_mass(radii)).sum(axis=1)
    units = f"The function must take a {of} in {unit} and give drops per m3 and {unit}"
    if not water.any():
        raise InputError(f"The spectrum has no drops. {units}; if it is narrow, give between=.")
    if between is None and water[-1] > 1e-3 * water.max():
        raise InputError(
            f"The spectrum does not fall off towards a radius of 10 mm. {units}; to cut it off, "
            "give between=(smallest, largest)."
        )
    unit_checks.check_measured(number.sum(), water.sum())
    filled = np.maximum(number / number.max(), water / water.max()) > 1e-16
    first, last = np.flatnonzero(filled)[[0, -1]]
    return Binned(edges[first : last + 2], number[first : last + 1], water[first : last + 1])


def _limits(between: Sequence[Any], of: Size) -> tuple[float, float]:
    """The radii of two sizes."""
    unit, size_at, power = _SIZES[of]
    if isinstance(between, str) or not hasattr(between, "__len__") or len(between) != 2:
        raise InputError(f"between must be (smallest, largest), not {between!r:.60}.")
    low, high = (
        (as_number(size, "between", unit, at_least=0) / float(size_at(np.ones(())))) ** (1 / power)
        for size in between
    )
    if low >= high:
        raise InputError("between must be (smallest, largest), with the smallest first.")
    unit_checks.check_radius(high, "the radius at the end of between")
    return low or min(_ALL_RADII[0], high / 1000), high
