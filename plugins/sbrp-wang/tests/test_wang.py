import math
from contextlib import nullcontext

import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core.testing import parametrize_with_checks
from sbrp_wang import Wang
from sbrp_wang._integrals import BinIntegrals

CLOUD = sbrp.Gamma(water=1e-3, radius=10e-6)

# Wang, Xue and Grabowski (2007), J. Comput. Phys. 226, 59, Tables 3 and 4, every ten minutes:
# drops per cm3 above 1.5625 µm, the second moment in kg2/m3, and our tolerance on the latter.
PUBLISHED = {
    "hall": (
        [295.4, 287.8, 279.9, 270.2, 231.7, 124.5, 73.66],
        [6.739e-15, 7.184e-15, 7.999e-15, 7.827e-14, 1.942e-11, 7.928e-10, 6.997e-9],
        0.1,
    ),
    "long-efficiency": (
        [295.4, 287.4, 278.4, 264.4, 151.7, 13.41, 1.212],
        [6.739e-15, 7.402e-15, 8.720e-15, 3.132e-13, 3.498e-10, 1.068e-8, 3.199e-8],
        0.2,
    ),
}


@parametrize_with_checks(Wang(bins_per_doubling=2, smallest=1e-6))
def test_conformance(check):
    check()


def test_golovin():
    kernel = sbrp.make_kernel("golovin")
    run = sbrp.simulate(CLOUD, kernel, Wang(bins=160), 3600, 3600)
    edges = np.log(run.spectra.edges)
    across = np.linspace(edges[:-1], edges[1:], 21)
    exact = np.trapezoid(kernel.exact_mass_density(CLOUD, 3600, np.exp(across)), across, axis=0)
    assert np.abs(run.spectra.water[-1] - exact).sum() / CLOUD.water <= 0.002
    radii = np.geomspace(1e-6, 5e-3, 8000)
    coarse = sbrp.simulate(CLOUD, kernel, Wang(bins_per_doubling=2, bins=80), 3600, 3600)
    true = kernel.exact_mass_density(CLOUD, 3600, radii)
    fine, coarse = (np.abs(each.mass_density(radii)[-1] - true).sum() for each in (run, coarse))
    assert math.log2(coarse / fine) > 1.8  # lines within the bins are of second order
    assert run.moment(0)[-1] == pytest.approx(1.078254e6, rel=1e-3)
    assert run.moment(2)[-1] == pytest.approx(4.106757e-10, rel=5e-3, abs=0)


@pytest.mark.parametrize("kernel", PUBLISHED)
def test_published_moments(kernel):
    number, second, tolerance = PUBLISHED[kernel]
    run = sbrp.simulate(sbrp.Gamma(water=1e-3, radius=9.3e-6), kernel, Wang(), 3600, 600)
    counted = run.spectra.moments_between([1.5625e-6, np.inf], 0)[:, 0]
    np.testing.assert_allclose(counted / 1e6, number, rtol=0.03)
    np.testing.assert_allclose(run.moment(2), second, rtol=tolerance)


def test_it_reports_the_numbers_that_it_holds():
    run = sbrp.simulate(CLOUD, "golovin", Wang(bins_per_doubling=1), 600, 600)
    held = run.final_state[: run.spectra.number.shape[1]]
    np.testing.assert_array_equal(run.spectra.number[-1], held)


def test_second_order_in_time():
    # With Golovin's kernel the grid adds no error to the number: it decays as exp(-bLt).
    errors = []
    for dt in 20, 10, 5:
        solver = Wang(bins_per_doubling=1, smallest=0.1e-6, tolerance=0.1, dt=dt)
        number = sbrp.simulate(CLOUD, "golovin", solver, 1200, 1200).moment(0)
        errors.append(number[1] / number[0] / np.exp(-1.8) - 1)
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.05)


def test_the_step_follows_the_tolerance():
    fast = sbrp.make_kernel("golovin", b=1500)  # the longest step would span the whole run
    errors = []
    for tolerance in 1e-2, 1e-4:
        solver = Wang(bins_per_doubling=1, smallest=0.1e-6, tolerance=tolerance)
        number = sbrp.simulate(CLOUD, fast, solver, 2, 2).moment(0)
        errors.append(abs(number[1] / number[0] / np.exp(-3) - 1))
    assert errors[0] < 1e-2
    assert errors[1] < 1e-4


def drops_in_bin(lower, upper, place, count=500):
    """Midpoint samples of the line whose mean lies at this share of the way across the bin."""
    start, end = max(3 * place - 2, 0), min(3 * place, 1)
    across = (np.arange(count) + 0.5) / count
    mean = (place - start) / (end - start)
    weights = (1 + 12 * (mean - 0.5) * (across - 0.5)) / count
    return lower + (upper - lower) * (start + (end - start) * across), weights


@pytest.mark.parametrize(("small", "large"), [(0, 1), (0, 2), (1, 5), (0, 9)])
@pytest.mark.parametrize("places", [(0.5, 0.45), (0.1, 0.9), (0.9, 0.3), (0.6, 0.7)])
def test_rates_against_counting_pairs(small, large, places):
    def kernel(x, y):
        return 1 + 0.3 * (x + y) + 0.2 * x * y

    edges = 2 ** (np.arange(14) / 2)
    populations = [
        drops_in_bin(edges[at], edges[at + 1], place)
        for at, place in zip((small, large), places, strict=True)
    ]
    x, weights = np.concatenate(populations, axis=1)
    pairs = kernel(x[:, None], x) * weights[:, None] * weights
    products = (x[:, None] + x).ravel()

    def binned(masses, number):
        return np.array(
            [np.histogram(masses, edges, weights=number * masses**p)[0] for p in (0, 1)]
        )

    expected = binned(products, pairs.ravel() / 2) - binned(x, pairs.sum(axis=1))
    moments = np.pad(binned(x, weights), [(0, 0), (0, 1)])
    later = BinIntegrals(edges, kernel(edges[:, None], edges), 2).euler_step(moments, 1e-6)
    np.testing.assert_allclose((later - moments)[:, :-1] / 1e-6, expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("place", [1e-9, 0.5, 1 - 1e-9])
def test_drops_of_one_size_anywhere_in_a_bin(place):
    solver = Wang(bins_per_doubling=2)
    lower, upper = solver.grid.edges[24:26]
    radius = lower + place * (upper - lower)
    cloud = sbrp.Binned([radius * (1 - 1e-12), radius * (1 + 1e-12)], [2e8])
    with pytest.warns(sbrp.SbrpWarning, match="not resolved") if place == 0.5 else nullcontext():
        run = sbrp.simulate(cloud, sbrp.make_kernel("constant", a=1e-10), solver, 600, 600)
    assert run.moment(0)[-1] == pytest.approx(2e8 / (1 + 2e8 * 1e-10 * 600 / 2), rel=2e-3)
    assert run.moment(1)[-1] == pytest.approx(cloud.water, rel=1e-12, abs=0)


def test_a_reckless_step_leaves_every_mean_mass_in_its_bin():
    solver = Wang(bins_per_doubling=2, largest=1e-3, tolerance=0.1, dt=600)
    cloud = sbrp.Gamma(water=3e-3, radius=14e-6)
    with pytest.warns(sbrp.SbrpWarning, match="left the top"):
        spectra = sbrp.simulate(cloud, "long", solver, 3600, 600).spectra
    masses = sbrp.drop_mass(spectra.edges)
    assert (spectra.water[1:] >= spectra.number[1:] * masses[:-1] * (1 - 1e-12)).all()
    assert (spectra.water[1:] <= spectra.number[1:] * masses[1:] * (1 + 1e-12)).all()
    np.testing.assert_allclose(spectra.water.sum(axis=1) + spectra.overflow, 3e-3, rtol=1e-12)
