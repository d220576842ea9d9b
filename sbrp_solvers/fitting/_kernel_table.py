"""The table by which a closure records its kernel."""

import functools
import math
from pathlib import Path
from typing import cast, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import look_up, options_of
from sbrp_solvers.fitting._files import Document

SHIPPED_KERNELS = ("long", "hall", "ayala-wang")
SHIPPED_THRESHOLD = 40e-6

# Nodes are a factor e apart in mass, from these values of ln(x/x*).
FIRST_CLOUD_NODE, CLOUD_NODES = -13, 15
FIRST_RAIN_NODE, RAIN_NODES = -2, 18

_PROBES = sbrp.drop_mass(np.geomspace(0.1e-6, 10e-3, 256))
_DECIMALS = 4
_TOLERANCE = 1e-3  # relative difference up to which two kernels are one
_FLOOR = 1e-30  # m3/kg/s, in place of zero, which has no logarithm


@final
@attrs.frozen(eq=False)
class KernelTable:
    """ln(K/x) with K/x in m³ kg⁻¹ s⁻¹, where x is the mean mass of the collecting class.

    K is averaged over exponential spectra with the nodes' mean masses, so it is smooth where the
    kernel jumps, and positive where the kernel vanishes for equal drops.
    """

    cloud_cloud: sbrp.Array
    cloud_rain: sbrp.Array
    rain_rain: sbrp.Array

    @classmethod
    def read(cls, document: Document) -> "KernelTable":
        """The table in a closure's file."""
        return cls(
            document.numbers("kernel_table.cloud_cloud", (CLOUD_NODES,)),
            document.numbers("kernel_table.cloud_rain", (CLOUD_NODES, RAIN_NODES)),
            document.numbers("kernel_table.rain_rain", (RAIN_NODES,)),
        )

    def at(self, cloud: sbrp.Array, rain: sbrp.Array) -> tuple[sbrp.Array, sbrp.Array, sbrp.Array]:
        """The three entries at these values of ln(x/x*): by a quadratic B-spline."""
        rows, across = _spline(cloud - FIRST_CLOUD_NODE, CLOUD_NODES)
        columns, along = _spline(rain - FIRST_RAIN_NODE, RAIN_NODES)
        patch = [_weighted(self.cloud_rain, row * RAIN_NODES + columns, along) for row in rows]
        return (
            _weighted(self.cloud_cloud, rows, across),
            patch[0] * across[0] + patch[1] * across[1] + patch[2] * across[2],
            _weighted(self.rain_rain, columns, along),
        )

    def matches(self, other: "KernelTable") -> bool:
        """Whether both tables come from one kernel."""
        pairs = zip(attrs.astuple(self), attrs.astuple(other), strict=True)
        return all(np.abs(mine - theirs).max() <= _TOLERANCE for mine, theirs in pairs)


def _spline(position: sbrp.Array, count: int) -> tuple[sbrp.Array, sbrp.Array]:
    """The three nodes around each position, and their weights."""
    inside = np.minimum(np.maximum(position + 0.5, 0), count)
    node = np.minimum(np.floor(inside), count - 1)
    past = inside - node
    before, after = 0.5 * (1 - past) ** 2, 0.5 * past**2
    return (
        np.stack([np.maximum(node - 1, 0), node, np.minimum(node + 1, count - 1)]),
        np.stack([before, 1 - before - after, after]),
    )


def _weighted(table: sbrp.Array, nodes: sbrp.Array, weights: sbrp.Array) -> sbrp.Array:
    before, middle, after = look_up(table, nodes) * weights
    return cast("sbrp.Array", before + middle + after)


@final
@attrs.frozen
class _CacheKey:
    fingerprint: sbrp.Fingerprint
    kernel: sbrp.CollisionKernel = attrs.field(eq=False)


def kernel_table(kernel: sbrp.CollisionKernel, threshold: float) -> KernelTable:
    """The table of a kernel. Asking again for the same kernel costs only its fingerprint."""
    return _tabulate(_CacheKey(sbrp.Fingerprint.of(kernel), kernel), threshold)


@functools.lru_cache(maxsize=64)
def _tabulate(key: _CacheKey, threshold: float) -> KernelTable:
    values = key.kernel.table(_PROBES)
    cloud = _exponential_spectra(threshold, FIRST_CLOUD_NODE, CLOUD_NODES)
    rain = _exponential_spectra(threshold, FIRST_RAIN_NODE, RAIN_NODES)
    per_mass = (
        np.diag(cloud @ values @ cloud.T) / (cloud @ _PROBES),
        cloud @ values @ rain.T / (rain @ _PROBES),
        np.diag(rain @ values @ rain.T) / (rain @ _PROBES),
    )
    return KernelTable(*(np.log(np.maximum(part, _FLOOR)).round(_DECIMALS) for part in per_mass))


def _exponential_spectra(threshold: float, first: int, count: int) -> sbrp.Array:
    """For each node, the fraction of its drops at each probe mass."""
    means = np.exp(math.log(sbrp.drop_mass(threshold)) + first + np.arange(count))
    scaled = _PROBES / np.maximum(means, _PROBES[0])[:, None]
    numbers = scaled * np.exp(-scaled)
    return np.asarray(numbers / numbers.sum(axis=1, keepdims=True))


def shipped_path(name: str) -> Path:
    """The path of the file `name`.json that comes with the package."""
    return Path(__file__).with_name("shipped") / f"{name}.json"


def options_in_words(kernel: sbrp.CollisionKernel) -> dict[str, str]:
    """Each option's value with its unit."""
    return {
        name: "unset" if value is None else f"{value!s:.80} {unit}".rstrip()
        for name, (value, unit) in options_of(kernel).items()
    }
