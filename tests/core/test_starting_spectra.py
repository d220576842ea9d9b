import math

import numpy as np
import pint
import pytest

import sbrp_core as sbrp

UNITS = pint.UnitRegistry()
LAWS = [
    (sbrp.Gamma, {}),
    (sbrp.GammaDiameter, {"mu": 3}),
    (sbrp.Lognormal, {"sigma": 1.3}),
    (sbrp.Monodisperse, {}),
]


@pytest.mark.parametrize(("law", "shape"), LAWS)
def test_diameters_and_amounts_per_mass_of_air(law, shape):
    cloud = law(water="2 g/kg", diameter="24 um", air_density="0.8 kg/m3", **shape)
    assert (cloud.moment(1), cloud.radius) == pytest.approx((1.6e-3, 12e-6))
    cloud = law(water=1 * UNITS("g/kg"), number="100/mg", air_density=0.5, **shape)
    assert (cloud.water, cloud.moment(0)) == pytest.approx((5e-4, 5e7))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sbrp.Gamma("1 g/kg", 1e-5), "needs the air's density"),
        (lambda: sbrp.Gamma(1e-3, 1e-5, diameter=2e-5), "not both"),
        (lambda: sbrp.Gamma(1e-3, diameter=20), "diameter is 20 m"),
        (lambda: sbrp.Gamma(1e-3, 1e-5, mu=2), "GammaDiameter"),
        (lambda: sbrp.GammaDiameter(1e-3, 1e-5, mu=-1), "above -1"),
        (lambda: sbrp.MarshallPalmer(12), "write '12mm/h'"),
        (lambda: sbrp.MarshallPalmer("12 mm"), "converts to"),
        (lambda: sbrp.MarshallPalmer(0), "above 0"),
        (lambda: sbrp.spectrum_from(lambda d: 8000 * np.exp(-2 * d)), "take a diameter in m"),
        (lambda: sbrp.spectrum_from(lambda d: 0 * d), "no drops"),
        (lambda: sbrp.spectrum_from(lambda d: -d), "negative"),
        (lambda: sbrp.spectrum_from(lambda d: 1 if d < 1e-3 else 0), "np.where"),
        (lambda: sbrp.spectrum_from(lambda d: math.exp(-d)), "np.exp"),
        (lambda: sbrp.spectrum_from(np.exp, of="size"), "Choose from"),
        (lambda: sbrp.spectrum_from(np.exp, between=(2e-3, 1e-3)), "smallest first"),
        (lambda: sbrp.spectrum_from(np.exp, between=1e-3), "smallest, largest"),
        (lambda: sbrp.spectrum_from([1, 2]), "plain function"),
        (lambda: sbrp.simulate(np.exp, "hall"), "spectrum_from"),
    ],
)
def test_mistakes_name_the_remedy(make, message):
    with pytest.raises(sbrp.InputError, match=message):
        make()


def test_an_air_density_that_converts_nothing_is_pointed_out():
    with pytest.warns(sbrp.SbrpWarning, match="no effect"):
        sbrp.Gamma(1e-3, 1e-5, air_density=0.8)


def test_few_drops_with_their_unit_are_rain_and_no_slip():
    assert sbrp.GammaDiameter(water="0.5 g/m3", number="3000/m3").number == pytest.approx(3000)


def test_functions_of_mass_and_radius_and_between_limits():
    mean = sbrp.drop_mass(10e-6)
    cloud = sbrp.spectrum_from(lambda x: 1e8 / mean * np.exp(-x / mean), of="mass")
    assert [cloud.moment(p) / mean**p for p in range(3)] == pytest.approx([1e8, 1e8, 2e8], 1e-5)
    flat = sbrp.spectrum_from(lambda r: 10 * UNITS("cm**-3/um"), "radius", between=("5um", "15um"))
    assert flat.number == pytest.approx(1e8)
    assert flat.effective_radius == pytest.approx(0.75e-6 * (15**4 - 5**4) / (15**3 - 5**3))


@pytest.mark.filterwarnings("ignore::sbrp_core.SbrpWarning")
@pytest.mark.parametrize("solver", ["galerkin", "lfm"])
@pytest.mark.parametrize(
    "cloud",
    [
        sbrp.MarshallPalmer("2 mm/h"),
        sbrp.GammaDiameter(1e-3, 15e-6, mu=4),
        sbrp.Monodisperse(1e-3, 15e-6),
        sbrp.spectrum_from(lambda d: 1e23 * d**2 * np.exp(-d / 5e-6)),
    ],
    ids=str,
)
def test_each_start_follows_golovins_law_and_is_saved(cloud, solver, tmp_path):
    duration = 0.5 / (1.5 * cloud.water)
    kernel = sbrp.make_kernel("golovin")
    run = sbrp.simulate(cloud, kernel, solver, duration)
    rate = kernel(1.0, 0.0) * cloud.water
    assert run.moment(0)[-1] == pytest.approx(cloud.number * math.exp(-rate * duration), rel=0.02)
    run.save(tmp_path / "run.nc")
    assert sbrp.load(tmp_path / "run.nc").cloud == cloud
