"""Each scheme against values that others computed, or else against its formula worked by hand."""

import math

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_solvers.bulk._seifert_beheng import sb2001_rates

KERNEL = sbrp.make_kernel("long")
CELL = (1e8, 1e-3, 1e4, 1e-4)  # the droplets' mean mass is 1e-11 kg and τ = 1/11


def rates(name, *cell, air_density=1.0, **options):
    state = sbrp.BulkState(*cell, air_density=air_density)
    return sbrp.make_scheme(name, **options).rates(state, KERNEL)


def close(value, rel=1e-6):
    return pytest.approx(value, rel=rel, abs=0)


class TestCloudMicrophysicsJl:
    """Values from the tests of CloudMicrophysics.jl, which are per kg of air."""

    cell = (1e8, 1.2 * 2e-3, 1e7, 1.2 * 5e-4)

    def test_sb2006(self):
        got = rates("sb2006", *self.cell, air_density=1.2, nu=1, rain_exponent=-5)
        assert got.autoconversion / 1.2 == close(5.742569998787898e-7)
        assert got.autoconversion_raindrops == close(2650.416922517492)
        assert got.cloud_self_collection == close(33859.96615496501)
        assert got.accretion / 1.2 == close(6.358926e-6)
        assert got.accretion_droplets == close(317946.28)
        assert got.rain_self_collection == close(40447.855)

    def test_sb2006_defaults_to_the_published_exponent(self):
        got = rates("sb2006", *self.cell, air_density=1.2)
        assert got.rain_self_collection == close(40447.855 / (1 + 60.7 * 1e-11 ** (1 / 3)) ** 4)

    def test_ld2004_in_woods_form(self):
        got = rates("ld2004", *self.cell, air_density=1.2, form="wood")
        assert got.autoconversion / 1.2 == close(1.6963072465911614e-6)

    def test_kk2000_apart_from_that_codes_own_powers_of_density(self):
        got = rates("kk2000", *self.cell, air_density=1.2)
        rounding = 7.42e13 / (1350 * 1e6**1.79)
        assert got.autoconversion / 1.2 * 1.2**-1.47 * rounding == close(5.855332513368727e-8)
        assert got.accretion / 1.2 * 1.2**-1.3 == close(6.6548664e-6)


class TestOtherCodesFormulas:
    """Each value is that code's own formula, evaluated for `CELL`."""

    def test_kessler_as_in_libcloudphxx(self):
        got = rates("kessler", *CELL)  # blk_1m/formulae.hpp, per kg and so at a density of 1
        assert got.autoconversion == close(5e-7)
        assert got.accretion == close(6.9570109e-7)

    def test_kogan2013_as_in_p3(self):
        got = rates("kogan2013", *CELL, air_density=1.1)  # microphy_p3.f90
        assert got.autoconversion == close(1.2266437e-8)
        assert got.accretion == close(6.5813436e-7)
        assert got.rain_self_collection == close(7.0403654)

    def test_sns2010_as_in_ucla_les(self):
        # icemcrp.f90, without its density factor
        got = rates("sns2010", *CELL, nu=1, dissipation=0.04, reynolds=1e4)
        assert got.autoconversion == close(2.7808753e-7, 1e-4)
        assert got.accretion == close(6.9189696e-7)

    def test_liu_daum_as_in_wrf(self):
        # The base rate and critical mass of module_mp_lin.F
        assert rates("ld2004", *CELL).autoconversion == close(4.62e-7)
        assert rates("ld2006", 1e8, 3e-4, *CELL[2:]).autoconversion == close(7.2001081e-9, 2e-3)


class TestVanLierWalqui:
    """Values from M. van Lier-Walqui's bulk_autoconversion_rates, in single precision."""

    @pytest.mark.parametrize(
        ("water", "number", "kk2000", "sb2001", "nu"),
        [
            (3.1622776e-4, 1e7, 4.958311e-8, 9.343921e-8, 0.397),
            (3.1622776e-4, 1e8, 8.041439e-10, 1.113011e-9, 0.197421),
            (1e-3, 1e7, 8.517924e-7, 7.346616e-6, 0.397),
            (1e-3, 1e8, 1.381446e-8, 8.750998e-8, 0.197421),
        ],
    )
    def test_autoconversion(self, water, number, kk2000, sb2001, nu):
        cell = (number, water, 1e4, 1e-4)
        assert rates("kk2000", *cell).autoconversion == close(kk2000, 1e-5)
        assert rates("sb2001", *cell, nu=nu).autoconversion == close(sb2001, 1e-5)

    def test_new_raindrops(self):
        assert rates("kk2000", *CELL).autoconversion_raindrops == close(211.0695, 1e-5)
        assert rates("sb2001", *CELL, nu=0.197421).autoconversion_raindrops == close(336.5769, 1e-5)


@pytest.mark.parametrize(
    ("name", "water", "per_cm3", "expected"),
    [
        ("kk2000", 8.738e-4, 100, 9.49e-9),
        ("kk2000", 5e-4, 16.14, 6.46e-8),
        ("kk2000", 5e-4, 652.1, 8.60e-11),
        ("ld2004:form=wood", 3.7e-4, 100, 8.70e-9),
        ("ld2004:form=wood", 9e-4, 100, 1.133e-7),
        ("ld2004:form=wood", 5e-4, 15.12, 1.165e-7),
    ],
)
def test_points_read_off_figure_1_of_wood_2005(name, water, per_cm3, expected):
    assert rates(name, 1e6 * per_cm3, water).autoconversion == close(expected, 0.1)


def test_kessler_by_hand():
    got = rates("kessler", *CELL)
    assert got.autoconversion == close(5e-7)
    # The law in the paper's own units, g/m³, with its intercept of 1e7 per m⁴.
    assert 1e3 * got.accretion == close(6.96e-4 * 1e7 ** (1 / 8) * 1.0 * 0.1 ** (7 / 8), 1e-3)
    assert got.rain_number_tendency == close(5e-7 / 2.6e-10)
    assert got.cloud_number_tendency == close(-1e-6 / 2.6e-10 - got.accretion / 1e-11)
    assert rates("kessler", 1e8, 4.99e-4).autoconversion == 0
    assert rates("kessler:critical_water=0.2g/m3,rate=2e-3", *CELL).autoconversion == close(1.6e-6)


@pytest.mark.parametrize("density", [1.0, 0.6])
class TestSchemesPerKgOfAir:
    """Mixing ratios of 1e-3 and 1e-4 and 100 droplets per cm³ make each power one of ten."""

    def test_kk2000(self, density):
        got = rates("kk2000", 1e8, 1e-3 * density, 1e4, 1e-4 * density, air_density=density)
        assert got.autoconversion == close(density * 1350 * 10**-10.99)
        assert got.accretion == close(density * 67 * 10**-8.05)
        assert got.cloud_number_tendency == close(-1e11 * (1350 * 10**-10.99 + 67 * 10**-8.05))
        assert got.cloud_self_collection == got.rain_self_collection == 0

    def test_kogan2013(self, density):
        got = rates("kogan2013", 1e8, 1e-3 * density, 1e4, 1e-4 * density, air_density=density)
        assert got.autoconversion == close(density * 7.98 * 10**-8.68)
        assert got.accretion == close(density * 8.53 * 10**-7.07)
        assert got.autoconversion_raindrops == close(got.autoconversion / 2.681e-10, 1e-4)
        assert got.cloud_number_tendency == close(-1e11 * (7.98 * 10**-8.68 + 8.53 * 10**-7.07))
        assert got.rain_self_collection == close(205 * 10**-1.4)


def test_sb2006_speeds_up_in_thin_air():
    thin, reference = (rates("sb2006", *CELL, air_density=density) for density in (0.6, 1.225))
    for name in ("autoconversion", "cloud_self_collection"):
        assert getattr(thin, name) == close(getattr(reference, name) * 1.225 / 0.6)
    for name in ("accretion", "rain_self_collection"):
        assert getattr(thin, name) == close(getattr(reference, name) * math.sqrt(1.225 / 0.6))


@pytest.mark.parametrize("name", ["kessler", "sb2001", "sns2010", "ld2004", "ld2006"])
def test_schemes_per_cubic_metre_ignore_the_air(name):
    assert attrs.astuple(rates(name, *CELL, air_density=0.6)) == attrs.astuple(rates(name, *CELL))


@pytest.mark.parametrize("droplets", [1e8, 1e7])  # at 1e7, twice the new raindrops exceed S_c
def test_sb2001_loses_the_published_number_of_droplets(droplets):
    got = rates("sb2001", droplets, *CELL[1:], nu=0)
    accretion = 5.78e-7 / 1.0055**4
    assert got.accretion == close(accretion)
    assert got.cloud_number_tendency == close(-18880 - accretion * droplets / 1e-3)
    assert got.rain_self_collection == close(5.78)


def test_sb2001_holds_the_droplet_mass_at_the_threshold():
    capped = 9.44e9 / 20 * 8 * 1e-6 * 2.6e-10
    assert rates("sb2001", 1e5, 1e-3, nu=0).autoconversion == close(capped)


def test_sb2001_constants_are_options_and_broadcast():
    constants = {
        "nu": [0, 2],
        "k_c": [9.44e9, 5e9],
        "k_r": [5.78, 4],
        "phi_au_scale": [600, 300],
        "phi_au_power": [0.68, 1],
        "phi_au_decay": [3, 2],
        "phi_ac_offset": [5e-4, 1 / 11],
    }
    state = sbrp.BulkState(*CELL[:3], np.full(3, CELL[3]))
    both = sb2001_rates(state, **{key: np.c_[values] for key, values in constants.items()})
    refitted = rates("sb2001", *CELL, **{key: values[1] for key, values in constants.items()})
    assert refitted.autoconversion == close(5e9 / 5.2e-9 * 24 / 9 * 1e-28 * (1 + 300 / 11))
    assert refitted.accretion == close(4e-7 / 16)
    expected = np.c_[attrs.astuple(rates("sb2001", *CELL, nu=0)), attrs.astuple(refitted)]
    np.testing.assert_allclose(attrs.astuple(both)[:7], expected[:7, :, None].repeat(3, axis=2))


def test_sns2010_by_hand():
    # With ν = 0 and droplets of 11.45 µm the bell is at its peak; 256 cm²/s³ has a fourth root.
    cell = (1e-3 / sbrp.drop_mass(11.45e-6), *CELL[1:])
    got, calm = rates("sns2010", *cell, nu=0, dissipation=0.0256), rates("sb2001", *cell, nu=0)
    assert got.autoconversion / calm.autoconversion == close(1 + 256 * 10 * 11.78e-4)
    assert got.accretion / calm.accretion == close(1.2)
    # With ν = 1, one width (9.62/1.76 µm) above the centre (21.13/1.62 µm).
    cell = (1e-3 / sbrp.drop_mass(18.509119e-6), 1e-3)
    got = rates("sns2010", *cell, dissipation="100 cm2/s3", reynolds=81).autoconversion
    gain = 1 + 300 * (8.064909e-4 / math.e + 3.09e-4)
    assert got / rates("sb2001", *cell).autoconversion == close(gain)


def test_sns2010_limits():
    def all_rates(name, **options):
        return attrs.astuple(rates(name, *CELL, **options))

    assert all_rates("sns2010", dissipation=0) == all_rates("sb2001")
    assert all_rates("sns2010", dissipation=0.1) == all_rates("sns2010", dissipation=0.06)
    at_pole = [rates(name, *CELL, nu=1 / 0.014).autoconversion for name in ("sns2010", "sb2001")]
    assert at_pole[0] / at_pole[1] == close(1 + 4000 * 3.09e-4)


def test_liu_daum_by_hand():
    # A dispersion of 0.5 gives β₆⁶ = 4.2; the mean mass is 10.3 times the critical one.
    unlimited = 1.1e10 * 4.2 * 1e-9 / 1e8
    assert rates("ld2004", *CELL).autoconversion == close(unlimited)
    smooth = rates("ld2006", 1e8, 2e-4).autoconversion
    assert smooth == close(unlimited * 0.2**3 * (1 - math.exp(-((10.3 * 0.2**2) ** 2))))


@pytest.mark.parametrize(
    ("name", "beta"), [("ld2004", 4.2 ** (1 / 6)), ("ld2006:sharpness=1e4", 1)]
)
def test_liu_daum_start_at_the_critical_radius(name, beta):
    water = np.geomspace(1e-4, 1e-3, 2000)
    first = water[np.argmax(rates(name, 1e8, water).autoconversion > 1e-10)]
    critical = 4.09e-4 * (1.15e23 * 100 / (1e3 * first) ** 2) ** (1 / 6)  # µm, in the paper's form
    assert beta * 1e6 * sbrp.drop_radius(first / 1e8) == close(critical, 2e-3)


def test_woods_form_starts_at_its_own_critical_radius():
    water = np.geomspace(1e-5, 1e-3, 4000)
    first = water[np.argmax(rates("ld2004:form=wood", 1e8, water).autoconversion > 0)]
    radius = 1e6 * sbrp.drop_radius(first / 1e8)
    sixth = radius * (1 + 3 / radius) ** (1 / 3)
    assert sixth == close(7.5 / (first ** (1 / 6) * sixth**0.5), 2e-3)


@pytest.mark.parametrize("name", ["ld2004", "ld2006"])
def test_liu_daum_borrow_the_rest_from_sb2001(name):
    got, lender = rates(name, *CELL), rates("sb2001", *CELL, nu=1 / 3.2 - 1)
    for rate in ("accretion", "cloud_number_tendency", "rain_self_collection"):
        assert getattr(got, rate) == close(getattr(lender, rate))
    assert got.autoconversion_raindrops == close(got.autoconversion / 2.6e-10)
