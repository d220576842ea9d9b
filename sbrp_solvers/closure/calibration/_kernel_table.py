"""The kernel at the mean masses, as a small smooth table that Python and the exports share."""

import collections
import math
from typing import final

import attrs
import numpy as np
from numpy.typing import NDArray

import sbrp_core as sbrp

# Nodes are a factor e apart in mass, from these values of ln(x/x*).
FIRST_CLOUD_NODE, CLOUD_NODES = -13, 15
FIRST_RAIN_NODE, RAIN_NODES = -2, 18

_PROBES = sbrp.drop_mass(np.geomspace(0.1e-6, 10e-3, 256))
_DECIMALS = 4
_SAME = 1e-3  # relative difference up to which two kernels are one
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

    def at(self, cloud: sbrp.Array, rain: sbrp.Array) -> tuple[sbrp.Array, sbrp.Array, sbrp.Array]:
        """The three entries at these values of ln(x/x*): a quadratic B-spline with level ends."""
        rows, across = _spline(cloud - FIRST_CLOUD_NODE, CLOUD_NODES)
        columns, along = _spline(rain - FIRST_RAIN_NODE, RAIN_NODES)
        patch = self.cloud_rain.take(rows[:, None] * RAIN_NODES + columns)
        return (
            (self.cloud_cloud.take(rows) * across).sum(axis=0),
            ((patch * along).sum(axis=1) * across).sum(axis=0),
            (self.rain_rain.take(columns) * along).sum(axis=0),
        )

    def matches(self, other: "KernelTable") -> bool:
        """Whether both tables come from one kernel."""
        pairs = zip(attrs.astuple(self), attrs.astuple(other), strict=True)
        return all(np.abs(mine - theirs).max() <= _SAME for mine, theirs in pairs)


def _spline(position: sbrp.Array, count: int) -> tuple[NDArray[np.intp], sbrp.Array]:
    """The three nodes around each position, and their weights."""
    inside = np.minimum(np.maximum(position + 0.5, 0), count)
    node = np.minimum(inside.astype(np.intp), count - 1)
    past = inside - node
    before, after = 0.5 * (1 - past) ** 2, 0.5 * past**2
    return (
        np.array([np.maximum(node - 1, 0), node, np.minimum(node + 1, count - 1)]),
        np.array([before, 1 - before - after, after]),
    )


# By identity, since a user's kernel need not be hashable.
_recent: collections.deque[tuple[sbrp.CollisionKernel, float, KernelTable]]
_recent = collections.deque(maxlen=8)


def tabulate(kernel: sbrp.CollisionKernel, threshold: float) -> KernelTable:
    """The table of a kernel. Asking again for the same object costs nothing."""
    for known, its_threshold, table in tuple(_recent):
        if known is kernel and its_threshold == threshold:
            return table
    values = kernel.table(_PROBES)
    cloud = _exponential_spectra(threshold, FIRST_CLOUD_NODE, CLOUD_NODES)
    rain = _exponential_spectra(threshold, FIRST_RAIN_NODE, RAIN_NODES)
    per_mass = (
        np.diag(cloud @ values @ cloud.T) / (cloud @ _PROBES),
        cloud @ values @ rain.T / (rain @ _PROBES),
        np.diag(rain @ values @ rain.T) / (rain @ _PROBES),
    )
    table = KernelTable(*(np.log(np.maximum(it, _FLOOR)).round(_DECIMALS) for it in per_mass))
    _recent.append((kernel, threshold, table))
    return table


def _exponential_spectra(threshold: float, first: int, count: int) -> sbrp.Array:
    """For each node, the share of its drops at each probe mass."""
    means = np.exp(math.log(sbrp.drop_mass(threshold)) + first + np.arange(count))
    scaled = _PROBES / np.maximum(means, _PROBES[0])[:, None]
    shares = scaled * np.exp(-scaled)
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))
