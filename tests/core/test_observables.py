import math

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import integrate

import sbrp_core as sbrp
from sbrp_core.air import BeardFallSpeed

NAMES = (
    "reflectivity_dbz",
    "rain_rate",
    "effective_radius",
    "mass_weighted_diameter",
    "relative_dispersion",
)


def by_quadrature(density):
    """The observables from dN/dD, with none of the product's moments."""
    sizes = np.geomspace(1e-9, 3e-2, 40001)

    def integral(weight):
        return integrate.simpson(weight * density(sizes) * sizes, x=np.log(sizes))

    m = [integral(sizes**order) for order in range(7)]
    return {
        "reflectivity_dbz": 10 * math.log10(m[6] * 1e18),
        "rain_rate": integral(1000 * math.pi / 6 * sizes**3 * BeardFallSpeed()(sizes / 2)),
        "effective_radius": m[3] / m[2] / 2,
        "mass_weighted_diameter": m[4] / m[3],
        "relative_dispersion": math.sqrt(m[2] * m[0] / m[1] ** 2 - 1),
    }


def marshall_palmer(size):
    return 8e6 * np.exp(-4100 * 12**-0.21 * size)


def gamma_in_diameter(size):  # 500 drops, μ = 2, Λ = 5 per mm
    return 500 * 5000**3 / 2 * size**2 * np.exp(-5000 * size)


def exponential_in_mass(size):  # 1e8 droplets, 20 µm in mean-mass diameter
    return 1e8 * 3 * size**2 / 20e-6**3 * np.exp(-((size / 20e-6) ** 3))


def lognormal(size):  # 1e8 droplets, median diameter 20 µm
    width = math.log(1.4)
    peak = 1e8 / (size * width * math.sqrt(2 * math.pi))
    return peak * np.exp(-(np.log(size / 20e-6) ** 2) / (2 * width**2))


RAIN = sbrp.GammaDiameter(number=500, diameter=60 ** (1 / 3) / 5000, mu=2)
CLOUD = sbrp.Gamma(number=1e8, diameter="20 um")
MEAN_MASS_DIAMETER = 20e-6 * math.exp(1.5 * math.log(1.4) ** 2)
CASES = {
    "Marshall–Palmer": (sbrp.MarshallPalmer(rain_rate="12 mm/h"), marshall_palmer),
    "in diameter": (RAIN, gamma_in_diameter),
    "in mass": (CLOUD, exponential_in_mass),
    "lognormal": (sbrp.Lognormal(number=1e8, diameter=MEAN_MASS_DIAMETER, sigma=1.4), lognormal),
    "sum": (CLOUD + RAIN, lambda size: exponential_in_mass(size) + gamma_in_diameter(size)),
    "function": (sbrp.spectrum_from(gamma_in_diameter), gamma_in_diameter),
}


@pytest.mark.parametrize(("spectrum", "density"), CASES.values(), ids=CASES)
def test_observables_are_their_integrals(spectrum, density):
    for name, expected in by_quadrature(density).items():
        assert type(getattr(spectrum, name)) is float
        assert getattr(spectrum, name) == pytest.approx(expected, rel=2e-4), name
    sizes = spectrum.radius * np.array([0.5, 2, 3])
    np.testing.assert_allclose(spectrum.number_density(sizes), density(sizes), rtol=1e-3)


def test_one_size():
    drops = sbrp.Monodisperse(number=100, diameter="2 mm")
    assert drops.reflectivity_dbz == pytest.approx(10 * math.log10(100 * 2**6))
    assert (drops.effective_radius, drops.mass_weighted_diameter) == pytest.approx((1e-3, 2e-3))
    assert drops.relative_dispersion == pytest.approx(0, abs=1e-6)
    assert drops.rain_rate == pytest.approx(drops.water * BeardFallSpeed()(1e-3))
    assert drops.diameter_moment(2) == pytest.approx(100 * 4e-6)
    assert list(drops.moments_between([0, 1e-3, 1], 0)) == pytest.approx([0, 100])


def test_no_drops():
    empty = sbrp.Gamma(water=0, radius=10e-6)
    assert (empty.reflectivity_dbz, empty.rain_rate) == (-math.inf, 0)
    assert all(math.isnan(getattr(empty, name)) for name in NAMES[2:])


def test_marshall_palmer_has_its_intercept_and_says_how_far_its_rain_rate_is():
    for rate in (0.5, 5, 50):
        rain = sbrp.MarshallPalmer(f"{rate} mm/h")
        assert rain == sbrp.MarshallPalmer(rain.nominal_rain_rate)
        assert rain.nominal_rain_rate == pytest.approx(rate / 3600)
        assert rain.number_density(0) == pytest.approx(8e6)
        assert 1.085 < rain.rain_rate / rain.nominal_rain_rate < 1.185


def test_instruments_own_figures(shared):
    folder = shared / "data/spectra"
    parsivel = sbrp.read_spectrum(next(folder.glob("bucharest*")))
    assert parsivel.reflectivity_dbz == pytest.approx(30.787, abs=0.2)
    rd80 = sbrp.read_spectrum(folder / "RD-211231-181400.txt", record="12:44:00")
    assert rd80.rain_rate * 3600 == pytest.approx(1.8136, rel=0.02)


def test_plots_hold_the_densities():
    _, axes = pyplot.subplots()
    assert CASES["Marshall–Palmer"][0].plot("number_density", ax=axes) is axes.figure
    millimetres, density = axes.lines[0].get_data()
    np.testing.assert_allclose(density * 1e3, marshall_palmer(millimetres * 1e-3))
    microns, density = CLOUD.plot().axes[0].lines[0].get_data()
    assert np.trapezoid(density, np.log(microns)) == pytest.approx(CLOUD.water * 1e3, rel=1e-3)
    with pytest.raises(sbrp.InputError, match="Did you mean 'number_density'"):
        CLOUD.plot("number")
    with pytest.raises(sbrp.InputError, match="one Matplotlib Axes"):
        CLOUD.plot(ax=pyplot.subplots(2)[1])
