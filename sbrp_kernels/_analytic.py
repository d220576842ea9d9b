"""The three kernels for which the collection equation has an exact solution."""

import abc
import math
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_kernels._checks import as_amounts

_SCOTT = "Scott (1968), J. Atmos. Sci. 25, 54"
_MOST_TERMS = 2_000_000


class _Solvable(sbrp.CollisionKernel):
    """A kernel that is solved for the start n = (N₀/x₀) exp(−ξ), with ξ = x/x₀."""

    reference = _SCOTT

    @abc.abstractmethod
    def _age(self, cloud: sbrp.Gamma, time: Array) -> Array:
        """The solution's dimensionless time."""

    @abc.abstractmethod
    def _density(self, age: Array, xi: Array) -> Array:
        """n in units of N₀/x₀."""

    @abc.abstractmethod
    def _moment(self, age: Array, order: float) -> Array:
        """Mₚ in units of N₀x₀ᵖ."""

    @final
    def exact_mass_density(self, cloud: sbrp.Spectrum, time: ArrayLike, radii: ArrayLike) -> Array:
        """dm/dln r in kg/m³ at `time` seconds after an exponential start, as [time, radius]."""
        start = self._exponential(cloud)
        xi = (as_amounts(radii, "radii", "m") / start.radius) ** 3
        age = self._age(start, as_amounts(time, "time", "s"))
        density = self._density(np.reshape(age, age.shape + (1,) * xi.ndim), xi)
        return 3 * start.water * xi**2 * density

    @final
    def exact_moment(self, cloud: sbrp.Spectrum, time: ArrayLike, order: float) -> Array:
        """∫ xᵖ n(x) dx in kgᵖ/m³ at `time` seconds after an exponential start."""
        start = self._exponential(cloud)
        order = sbrp.as_number(order, "order", at_least=0, at_most=20)
        age = self._age(start, as_amounts(time, "time", "s"))
        scale: float = start.water * sbrp.drop_mass(start.radius) ** (order - 1)
        return scale * self._moment(age, order)

    def _exponential(self, cloud: sbrp.Spectrum) -> sbrp.Gamma:
        if not (isinstance(cloud, sbrp.Gamma) and cloud.nu == 0):
            raise sbrp.InputError(
                f"The exact solution of {self.name!r} is for an exponential start, not for "
                f"{cloud!s:.80}. Use Gamma(water, radius, nu=0)."
            )
        return cloud


@final
@attrs.frozen
class Constant(_Solvable):
    """K = a for every pair; has an exact solution."""

    name = "constant"
    a: float = sbrp.option(2e-10, unit="m3/s", doc="the kernel's value", at_least=0)

    def evaluate(self, x: Array, y: Array) -> Array:
        return self.a * np.ones_like(x)

    def _age(self, cloud: sbrp.Gamma, time: Array) -> Array:
        return self.a * cloud.water / sbrp.drop_mass(cloud.radius) * time / 2

    def _density(self, age: Array, xi: Array) -> Array:
        return np.exp(-xi / (1 + age)) / (1 + age) ** 2

    def _moment(self, age: Array, order: float) -> Array:
        return math.gamma(order + 1) * (1 + age) ** (order - 1)


@final
@attrs.frozen
class Golovin(_Solvable):
    """K = b (x + y); has an exact solution."""

    name = "golovin"
    b: float = sbrp.option(1.5, unit="m3 kg-1 s-1", doc="factor on the sum of masses", at_least=0)

    def evaluate(self, x: Array, y: Array) -> Array:
        return self.b * (x + y)

    def _age(self, cloud: sbrp.Gamma, time: Array) -> Array:
        return self.b * cloud.water * time

    def _density(self, age: Array, xi: Array) -> Array:
        from scipy import special

        surviving, root = np.exp(-age), np.sqrt(-np.expm1(-age))
        argument = np.maximum(2 * xi * root, 1e-100)
        bessel = 2 * special.i1e(argument) / argument
        # surviving / (1 + root) is 1 − root without the cancellation.
        density: Array = surviving * bessel * np.exp(-xi * (surviving / (1 + root)) ** 2)
        return density

    def _moment(self, age: Array, order: float) -> Array:
        from scipy import special

        # The Bessel series integrated term by term. Of its two equal forms, this takes the one
        # that stays finite as the share of merged drops goes to 1.
        merged = -np.expm1(-age)
        if order < 0.5:
            growth = np.exp(-age) * special.hyp2f1(order + 1, order, 2, merged)
        else:
            growth = np.exp(2 * (order - 1) * age) * special.hyp2f1(1 - order, 2 - order, 2, merged)
        return np.asarray(math.gamma(order + 1) * growth, dtype=float)


@final
@attrs.frozen
class Product(_Solvable):
    """K = c x y; has an exact solution until gelation."""

    name = "product"
    c: float = sbrp.option(
        2.5e10, unit="m3 kg-2 s-1", doc="factor on the product of masses", at_least=0
    )

    def evaluate(self, x: Array, y: Array) -> Array:
        return self.c * (x * y)

    def _age(self, cloud: sbrp.Gamma, time: Array) -> Array:
        rate = self.c * cloud.water * sbrp.drop_mass(cloud.radius)
        if (rate * time >= 0.5).any():
            raise sbrp.InputError(
                f"With kernel 'product' this cloud gels at {0.5 / rate:.5g} s, where the exact "
                f"solution ends; {time.max():g} s is too late. Take an earlier time or a smaller c."
            )
        return rate * time

    def _density(self, age: Array, xi: Array) -> Array:
        from scipy import special

        age, xi = age[..., None], xi[..., None]
        # The terms form a bell of variance peak/3. Where it is wide, every stride-th term gives
        # the sum to round-off, so that raindrops cost no more than droplets.
        peak = np.round(xi * np.cbrt(age / 4))
        stride = np.maximum(np.floor(np.sqrt(peak / 3) / 2), 1)
        k = np.maximum(peak - 40 * stride, 0) + stride * np.arange(81)
        logs = _log_coefficient(k, age) + special.xlogy(3 * k, xi) - (1 + age) * xi
        density: Array = (stride * np.exp(logs)).sum(axis=-1)
        return density

    def _moment(self, age: Array, order: float) -> Array:
        if order == 0:
            return 1 - age / 2
        if order == 1:
            return np.ones_like(age)
        if order in (2, 3):
            return math.gamma(order + 1) / (1 - 2 * age) ** (2 * order - 3)
        return np.reshape([_product_moment(at, order) for at in np.ravel(age)], age.shape)


def _log_coefficient(k: Array, age: Array | float) -> Array:
    """ln[Tᵏ / ((k+1)! (2k+1)!)], of the product kernel's series in ξ³ᵏ."""
    from scipy import special

    logs: Array = special.xlogy(k, age) - special.gammaln(k + 2) - special.gammaln(2 * k + 2)
    return logs


def _product_moment(age: float, order: float) -> float:
    """The product kernel's series integrated term by term."""
    from scipy import special

    decay = 1 - 27 * age / (4 * (1 + age) ** 3)  # of the late terms; zero at gelation
    span = 40 + 3 * order
    if span > decay * _MOST_TERMS:
        raise sbrp.InputError(
            "So near gelation only the moments of order 0, 1, 2 and 3 are available. "
            "Take one of these or an earlier time."
        )
    k = np.arange(span / decay)
    power = 3 * k + order + 1
    logs = _log_coefficient(k, age) + special.gammaln(power) - power * math.log1p(age)
    return float(np.exp(logs).sum())
