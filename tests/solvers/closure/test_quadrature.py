import attrs
import numpy as np
import pytest
from scipy import integrate

import sbrp_core as sbrp
from sbrp_solvers.closure._integrals import integrate_rates


def on_grid(cloud, smallest=0.05e-6, bins=1500):
    edges = np.geomspace(smallest, 2e-3, bins + 1)
    number, water = (cloud.moments_between(edges, order)[None] for order in (0, 1))
    return sbrp.Spectra(edges, number, water, np.zeros(1))


@pytest.mark.parametrize(("radius", "tolerance"), [(25e-6, 2e-5), (15e-6, 2e-3)])
def test_rates_of_an_exponential_spectrum_under_golovins_kernel(radius, tolerance):
    """In units of the mean mass, n n K is a function of u = x + y alone: u exp(−u)."""
    cloud = sbrp.Gamma(water=1e-3, radius=radius)
    cut, mass = (40e-6 / radius) ** 3, sbrp.drop_mass(radius)
    below, above = np.transpose([cloud.moments_between([0, 40e-6, 1], p) for p in range(3)])

    def pairs(weight, low, high):
        area = integrate.quad(lambda u: weight(u) * u * np.exp(-u), low, high, epsabs=0)[0]
        return 1.5 * mass * cloud.number**2 * area / 2

    born = pairs(lambda u: 2 * cut - u, cut, 2 * cut)
    exact = sbrp.ProcessRates(
        autoconversion=mass * pairs(lambda u: u * (2 * cut - u), cut, 2 * cut),
        accretion=1.5 * (below[2] * above[0] + below[1] * above[1]),
        autoconversion_raindrops=born,
        autoconversion_droplets=2 * born,
        accretion_droplets=1.5 * (below[1] * above[0] + below[0] * above[1]),
        cloud_self_collection=pairs(lambda u: u, 0, cut),
        rain_self_collection=1.5 * above[0] * above[1],
    )
    rates = integrate_rates(on_grid(cloud), sbrp.make_kernel("golovin"), 40e-6)
    np.testing.assert_allclose(np.ravel(attrs.astuple(rates)), attrs.astuple(exact), tolerance)


@pytest.mark.parametrize("threshold", [40e-6, 50e-6, 55e-6, 90e-6])
def test_a_jump_in_the_kernel_is_met_on_either_side_of_the_threshold(threshold):
    cloud = sbrp.Gamma(water=1e-3, radius=45e-6)
    small, large = np.transpose([cloud.moments_between([0, 50e-6, 1], p) for p in range(3)])
    with_large = large[0] * large[1] + small[0] * large[1] + small[1] * large[0]
    rates = integrate_rates(on_grid(cloud), sbrp.make_kernel("long"), threshold)
    collisions = -(rates.cloud_number_tendency + rates.rain_number_tendency)
    np.testing.assert_allclose(collisions, 9.44e9 * small[0] * small[2] + 5.78 * with_large, 1e-5)


def test_drops_far_below_the_threshold_are_resolved():
    cloud = sbrp.Lognormal(number=1e10, radius=0.2e-6, sigma=1.5)
    rates = integrate_rates(on_grid(cloud, 1e-9), sbrp.make_kernel("product"), 40e-6)
    np.testing.assert_allclose(rates.cloud_self_collection, 2.5e10 * cloud.water**2 / 2, 1e-9)
