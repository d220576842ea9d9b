"""The final equations of Collins and Khouider (2016), which every form of the closure shares.

Equation numbers in this package are those of that paper.
"""

from typing import Literal, NamedTuple, TypeAlias, final

import attrs
import numpy as np

import sbrp_core as sbrp

PAPER = "Collins and Khouider (2016), arXiv 1512.08517"
PARAMETERS = "a and b set autoconversion (in number and water), and s rain self-collection."

Sampling: TypeAlias = Literal["point", "spread"]

_DROPLET, _RAINDROP = 10e-6, 500e-6  # m, at which a kernel's need for spread sampling is tested


class KernelValues(NamedTuple):
    """K_cc, K_cr and K_rr: the kernel at the mean masses, in m³/s."""

    cloud_cloud: sbrp.Array
    cloud_rain: sbrp.Array
    rain_rain: sbrp.Array


@final
@attrs.frozen
class KernelKey:
    """A kernel as the key of a cache."""

    fingerprint: sbrp.Fingerprint
    kernel: sbrp.CollisionKernel = attrs.field(eq=False)


def sample_kernel(
    kernel: sbrp.CollisionKernel, state: sbrp.BulkState, spread: float
) -> KernelValues:
    """The kernel at the mean masses x and y, averaged over x(1 ± spread) and y(1 ± spread).

    With no spread this is the first term of the Taylor series, eq. (9).
    """
    cloud, rain = state.cloud_mass, state.rain_mass
    if not spread:
        return KernelValues(*kernel(np.stack([cloud, cloud, rain]), np.stack([cloud, rain, rain])))
    masses = np.stack([mass * (1 + side) for mass in (cloud, rain) for side in (-spread, spread)])
    # By symmetry, two of the four corners are equal within a class.
    k = kernel(masses[[0, 0, 1, 0, 0, 1, 1, 2, 2, 3]], masses[[0, 1, 1, 2, 3, 2, 3, 2, 3, 3]])
    return KernelValues(
        (k[0] + 2 * k[1] + k[2]) / 4, (k[3] + k[4] + k[5] + k[6]) / 4, (k[7] + 2 * k[8] + k[9]) / 4
    )


def closure_rates(
    state: sbrp.BulkState,
    kernel: KernelValues,
    a: float | sbrp.Array,
    b: float | sbrp.Array,
    s: float | sbrp.Array,
    *,
    accretion: float | sbrp.Array = 1.0,
    accretion_droplets: float | sbrp.Array = 1.0,
    cloud_self_collection: float | sbrp.Array | None = None,
) -> sbrp.ProcessRates:
    """Eq. (43), with a = ½ − μ_1n, b = ½ − μ_1m and s = ¾ − μ_4nc.

    The keywords are the other processes' coefficients, which the paper fixes at 1, 1 and 1 − a.
    """
    if cloud_self_collection is None:
        cloud_self_collection = 1 - a
    cloud_frequency = kernel.cloud_cloud * state.cloud_number
    rain_frequency = kernel.cloud_rain * state.rain_number
    cloud_collisions = cloud_frequency * state.cloud_number / 2
    return sbrp.ProcessRates(
        autoconversion=b * cloud_frequency * state.cloud_water,
        accretion=accretion * rain_frequency * state.cloud_water,
        autoconversion_raindrops=a * cloud_collisions,
        autoconversion_droplets=2 * a * cloud_collisions,
        accretion_droplets=accretion_droplets * rain_frequency * state.cloud_number,
        cloud_self_collection=cloud_self_collection * cloud_collisions,
        rain_self_collection=s * kernel.rain_rain * state.rain_number**2,
    )


@attrs.frozen(kw_only=True)
class SampledClosure(sbrp.BulkScheme):
    """A form of the closure: a scheme that takes any kernel at the mean masses."""

    reference = PAPER

    sampling: Sampling = sbrp.option("point", doc="the kernel at the mean masses, or around them")
    spread: float = sbrp.option(0.5, doc="δ in the masses x(1 ± δ)", above=0, at_most=0.99)

    def kernel_values(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> KernelValues:
        """K_cc, K_cr and K_rr under this scheme's sampling."""
        values = sample_kernel(kernel, state, self.spread if self.sampling == "spread" else 0)
        if self.sampling == "spread":
            return values
        if not isinstance(values.cloud_cloud, np.ndarray | float):  # a trace, which has no values
            _warn_of_no_rain(kernel, sbrp.drop_mass([_DROPLET]))
        elif not values.cloud_cloud.any():
            _warn_of_no_rain(kernel, state.cloud_mass[state.cloud_water > 0][:1])
        return values


def needs_spread(kernel: sbrp.CollisionKernel, mass: sbrp.Array) -> bool:
    """Whether drops of this mass collide with their neighbours in size but not their equals."""
    return bool(np.any((kernel(mass, mass) == 0) & (kernel(mass / 2, 1.5 * mass) > 0)))


def best_sampling(kernel: sbrp.CollisionKernel, cloud_mass: sbrp.Array) -> Sampling:
    """Point sampling, unless the kernel vanishes, or nearly, for equal droplets or raindrops."""
    # Turbulence makes equal droplets collide but hardly equal raindrops, which would inflate s.
    raindrop = sbrp.drop_mass(_RAINDROP)
    equal, unequal = kernel([raindrop, raindrop / 2], raindrop)
    return "spread" if needs_spread(kernel, cloud_mass) or equal < unequal / 10 else "point"


def _warn_of_no_rain(kernel: sbrp.CollisionKernel, cloud_mass: sbrp.Array) -> None:
    if needs_spread(kernel, cloud_mass):
        sbrp.warn(
            f"Kernel {kernel.name!r} is zero for equal drops, so with point sampling the closure "
            "makes no new rain. Give the scheme the option sampling=spread."
        )
