"""The droplets' effective radius. It needs their moment of order 2/3, which a regression gives."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from sbrp_core import Array
from sbrp_solvers.fitting._reference import low_discrepancy
from sbrp_solvers.learned._moments import Rows, Variables, log_masses

_DEGREE, _SPECTRA, _REWEIGHTINGS = 5, 6000, 3
_RADII = np.exp(-np.linspace(0.0125, 6.9875, 280))  # over the separation radius


def _terms(cloud: Rows, variables: Variables) -> tuple[Any, Rows]:
    """ln of the mean mass's radius, and a polynomial's terms in the widths and the tail's size."""
    sizes = [np.minimum(size, 0) for size in log_masses(cloud, variables.cloud)]
    widths = [np.clip(larger - smaller, 0, 4) for smaller, larger in itertools.pairwise(sizes)]
    inputs = [*(width / (1 + 0.5 * width) - 0.5 for width in widths), np.exp(sizes[-1])]
    factors = (itertools.combinations_with_replacement(inputs, k) for k in range(_DEGREE + 1))
    terms = [math.prod(each, start=widths[0]) for each in itertools.chain(*factors)]
    return sizes[0] * (1 / 3), np.stack(terms)


def _peak(radius: Array, width: Array, kind: Array) -> Array:
    """The water at each of the `_RADII`: gamma in mass, gamma in diameter, or lognormal."""
    x = _RADII / radius
    in_mass, in_diameter = (0.8 * 25**width + 1) * (3 * np.log(x) - x**3), np.log(x) - x
    logarithm = np.where(kind < 0.45, in_mass, (30**width + 3) * in_diameter)
    logarithm = np.where(kind < 0.8, logarithm, -0.5 * (np.log(x) / (0.5 - 0.42 * width)) ** 2)
    water: Array = np.exp(logarithm - logarithm.max(axis=1, keepdims=True))
    water /= water.sum(axis=1, keepdims=True)
    return water


@functools.cache
def _coefficients(variables: Variables) -> Array:
    """Over one peak, two peaks and a peak with a tail, by least squares that stress the worst."""
    shape, size, width, kind, second, ratio, share = low_discrepancy(_SPECTRA, 7).T[..., None]
    radius, two, tail = 0.07 * 8**size, shape > 0.45, shape > 0.9
    larger = np.minimum(radius * (1.3 + 3 * ratio), 0.8)
    share = two * np.where(tail, 1e-4 * 300**share, 0.95 * share)
    water = (1 - share) * _peak(radius, width, kind * (1 - 0.4 * two))
    water += share * _peak(larger, second, 0 * kind)
    *cloud, surface = _RADII ** (3 * np.c_[[*variables.cloud, 2 / 3]] - 3) @ water.T
    mean, terms = _terms(cloud, variables)
    wanted, weights = np.log(cloud[1] / surface) - mean, np.where(two[:, 0], 1.0, 3.0)
    for _ in range(_REWEIGHTINGS):
        found: Array = np.linalg.lstsq((terms * weights).T, wanted * weights, rcond=1e-5)[0]
        weights = weights * np.sqrt(np.abs(found @ terms - wanted) + 0.01)
    return found[None].round(5)


def effective_radius(cloud: Rows, variables: Variables) -> Any:
    """⟨r³⟩/⟨r²⟩ in m. It lies between the radii of the two lowest mean masses, as it must."""
    mean, terms = _terms(cloud, variables)
    excess = np.clip((_coefficients(variables) @ terms)[0], 0, terms[0] * (1 / 3))
    return variables.threshold * np.exp(mean + excess)
