import numpy as np
import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sbrp_core as sbrp
from sbrp_core.numerics import Grid, project

EDGES = np.array([2, 4, 8, 12, 30, 80]) * 1e-6
COUNTS = np.array([1e7, 5e7, 0, 2e7, 1e3])
SPECTRA = [
    sbrp.Gamma(1e-3, 10e-6, 2.5),
    sbrp.Lognormal(1e-3, 12e-6, 1.4),
    sbrp.Binned(EDGES, COUNTS),
    sum([sbrp.Gamma(1e-3, 10e-6), sbrp.Lognormal(1e-5, 100e-6, 1.2)]),
]


def test_the_standard_cloud_has_its_published_moments(standard_cloud):
    assert standard_cloud.number == pytest.approx(2.387324e8, rel=1e-6)
    assert standard_cloud.moment(2) == pytest.approx(8.377580e-15, rel=1e-6, abs=0)
    assert standard_cloud.mass_density(12.6e-6) == pytest.approx(1.624e-3, rel=1e-3)


def test_far_tails_keep_their_digits(standard_cloud):
    rain = sbrp.BulkState.from_spectrum(standard_cloud)
    assert rain.rain_number / standard_cloud.number == pytest.approx(np.exp(-64), rel=1e-10, abs=0)


def test_lognormal_radius_is_that_of_the_mean_mass():
    cloud = sbrp.Lognormal(water=1e-3, radius=12e-6, sigma=1.4)
    law = stats.lognorm(np.log(1.4), scale=12e-6 * np.exp(-1.5 * np.log(1.4) ** 2))
    shares = cloud.moments_between(EDGES, 0) / cloud.number
    np.testing.assert_allclose(shares, np.diff(law.cdf(EDGES)), rtol=1e-7)


@pytest.mark.parametrize("cloud", SPECTRA, ids=str)
@pytest.mark.parametrize("order", [0, 1, 2, 2 / 3])
def test_moments_are_integrals_of_the_density(cloud, order):
    radii = np.geomspace(5e-6, 50e-6, 200_001)
    weighted = cloud.mass_density(radii) * sbrp.drop_mass(radii) ** (order - 1)
    moment = cloud.moments_between([5e-6, 50e-6], order)
    np.testing.assert_allclose(moment, np.trapezoid(weighted, np.log(radii)), rtol=1e-4)


@given(share=st.floats(0.01, 0.99), width=st.floats(1.001, 5), cut=st.floats(0, 1))
def test_a_bin_keeps_its_number_and_water_however_it_is_cut(share, width, cut):
    mean = sbrp.drop_mass(1e-5 * width**share)
    cloud = sbrp.Binned([1e-5, 1e-5 * width], [1e8], [1e8 * mean])
    cuts = [0, 1e-5 * width**cut, np.inf]
    assert cloud.moments_between(cuts, 0).sum() == pytest.approx(1e8, rel=1e-12)
    assert cloud.moments_between(cuts, 1).sum() == pytest.approx(1e8 * mean, rel=1e-12, abs=0)
    assert cloud.moment(1e-9) == pytest.approx(1e8, rel=1e-6)  # the shape has that number too


def test_bins_take_their_water_from_their_middles_even_from_zero():
    cloud = sbrp.Binned([0, 200e-6, 400e-6], [1000, 10])
    assert cloud.water == pytest.approx(1000 * sbrp.drop_mass(1e-4) + 10 * sbrp.drop_mass(3e-4))
    assert cloud.number == pytest.approx(1010)


@pytest.mark.parametrize("cloud", SPECTRA, ids=str)
def test_a_grid_keeps_the_water(cloud):
    _, water, overflow = project(cloud, Grid(0.589e-6, 4, 160).edges)
    assert water.sum() + overflow == pytest.approx(cloud.water, rel=1e-14, abs=0)


@pytest.mark.parametrize(("radius", "side"), [(1e-6, "below"), (60e-6, "above")])
def test_a_grid_says_what_it_cuts_off(radius, side):
    with pytest.warns(sbrp.SbrpWarning, match=f"cuts off .* {side}"):
        _, water, overflow = project(sbrp.Gamma(1e-3, radius), Grid(0.589e-6, 4, 85).edges)
    assert water.sum() + overflow == pytest.approx(1e-3, rel=1e-14, abs=0)


def test_nu_is_recovered_from_bins():
    edges = np.geomspace(0.1e-6, 60e-6, 200)
    gamma = sbrp.Gamma(1e-3, 10e-6, 3)
    binned = sbrp.Binned(edges, gamma.moments_between(edges, 0), gamma.moments_between(edges, 1))
    assert binned.cloud_nu() == pytest.approx(3, abs=0.01)


def test_any_two_amounts_in_any_units_give_the_same_cloud(standard_cloud):
    unit = pint.UnitRegistry()
    for cloud in (
        sbrp.Gamma(water="1 g/m3", radius="10 µm"),
        sbrp.Gamma(water=1 * unit("g/m**3"), radius=0.01 * unit.mm),
        sbrp.Gamma(water=1e-3, number="238.7324/cm3"),
        sbrp.Gamma(radius=10e-6, number=238.7324 * unit("cm**-3")),
    ):
        assert (cloud.water, cloud.radius) == pytest.approx((1e-3, 10e-6), rel=1e-6)
    binned = sbrp.Binned(EDGES * 1e6 * unit.um, COUNTS * 1e-3 * unit("1/L"))
    assert binned.water == pytest.approx(SPECTRA[2].water)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sbrp.Gamma(-1e-3, 1e-5), "water must be at least 0"),
        (lambda: sbrp.Gamma(np.nan, 1e-5), "water must be a finite"),
        (lambda: sbrp.Gamma(1e-3, 0), "radius must be at least"),
        (lambda: sbrp.Gamma(1e-3, 10), "10um"),
        (lambda: sbrp.Gamma(1e-3, "10 kg"), "converts to m"),
        (lambda: sbrp.Gamma(1e-3, 1e-5, nu=-1), "nu must be above -1"),
        (lambda: sbrp.Gamma(1e-3), "exactly two"),
        (lambda: sbrp.Gamma([1e-3, 2e-3], 1e-5), "single number"),
        (lambda: sbrp.Lognormal(1e-3, 1e-5, 0.3), "sigma must be above 1"),
        (lambda: sbrp.Lognormal(1e-3, 1e-5), "sigma"),
        (lambda: sbrp.Binned(EDGES[::-1], COUNTS), "each larger"),
        (lambda: sbrp.Binned(EDGES, COUNTS[1:]), "each of the 5 bins"),
        (lambda: sbrp.Binned(EDGES, -COUNTS), "negative"),
        (lambda: sbrp.Binned(EDGES, COUNTS * np.nan), "NaN"),
        (lambda: sbrp.Binned(EDGES * 1e6, COUNTS), "in metres"),
        (lambda: sbrp.Binned(EDGES, COUNTS, COUNTS), "mean mass outside"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(sbrp.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("make", "unit"),
    [
        (lambda: sbrp.Gamma(1.0, 1e-5), "1g/m3"),
        (lambda: sbrp.Binned(EDGES * 100, COUNTS), "really be in µm"),
        (lambda: sbrp.BulkState(1e8, 1e-3, air_density="1.2 g/m3"), "1.2 kg/m3"),
        (lambda: sbrp.Gamma(water=1e-3, number=100), "100/cm3"),
        (lambda: sbrp.Binned(EDGES, COUNTS * 1e-6), "/cm3"),
        (lambda: sbrp.BulkState(cloud_number=100, cloud_water=1e-3), "100/cm3"),
        (lambda: sbrp.BulkState(cloud_number=1e8, cloud_water=1), "1g/m3"),
    ],
)
def test_unit_slips_name_the_likely_unit(make, unit):
    with pytest.warns(sbrp.SbrpWarning, match=unit):
        make()
